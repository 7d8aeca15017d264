from typing import Annotated

import calib
from calib.cli import options as shared
from calib.cli.output import present


def plan(
    building: shared.BuildingFile,
    tests: Annotated[int, shared.text("How many more specimens you could test.", metavar="N")],
    analyses: Annotated[int, shared.text("And how many more analyses you could run. Default: 20.", metavar="N")] = 20,
    output: shared.Folder = None,
    seed: shared.Seed = None,
    scheduler: shared.Scheduler = None,
    verbose: shared.Verbose = False,
    as_json: shared.Json = False,
) -> None:
    """Rank the models by what more tests would do for annual loss."""
    present(
        calib.plan_tests(building, tests, analyses=analyses, seed=seed or 0, scheduler=scheduler),
        as_json,
        output,
        verbose=verbose,
    )
