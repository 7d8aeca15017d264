from typing import Annotated

import calib
from calib.cli import options as shared
from calib.cli.output import present


def plan(
    building: shared.BuildingFile,
    tests: Annotated[int, shared.text("How many more specimens you could test.", metavar="N")],
    analyses: Annotated[int, shared.text("And how many more analyses you could run. Default: 20.", metavar="N")] = 20,
    model: shared.Models = None,
    epistemic: shared.Epistemic = None,
    output: shared.Folder = None,
    seed: shared.Seed = None,
    scheduler: shared.Scheduler = None,
    verbose: shared.Verbose = False,
    as_json: shared.Json = False,
) -> None:
    """Rank what is uncertain, by what more tests would do for annual loss."""
    result = calib.plan_tests(
        building,
        tests,
        analyses=analyses,
        seed=seed or 0,
        scheduler=scheduler,
        models=shared.models(model),
        epistemic=shared.epistemic(epistemic),
    )
    present(result, as_json, output, verbose=verbose)
