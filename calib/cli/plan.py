from typing import Annotated

import calib
from calib.cli import options as shared
from calib.cli.output import present


def plan(
    building: shared.BuildingFile,
    tests: Annotated[int, shared.text("How many more specimens you could test.", metavar="N")],
    output: shared.Folder = None,
    seed: shared.Seed = None,
    scheduler: shared.Scheduler = None,
    verbose: shared.Verbose = False,
    as_json: shared.Json = False,
) -> None:
    """Rank the models by what more tests would do for annual loss."""
    present(calib.plan_tests(building, tests, seed=seed or 0, scheduler=scheduler), as_json, output, verbose=verbose)
