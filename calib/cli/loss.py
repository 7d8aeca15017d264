from typing import Annotated

import calib
from calib.cli import options as shared
from calib.cli.options import text
from calib.cli.output import present


def loss(
    building: shared.BuildingFile,
    output: shared.Folder = None,
    method: Annotated[
        str, text("Default: simulation. compare runs all three.", metavar="simulation|moments|form|compare")
    ] = "simulation",
    samples: Annotated[
        int | None, text("For each intensity. Default: until the mean is within 1 %.", metavar="N")
    ] = None,
    seed: shared.Seed = None,
    scheduler: shared.Scheduler = None,
    verbose: shared.Verbose = False,
    as_json: shared.Json = False,
) -> None:
    """Assess a building's earthquake loss."""
    result = calib.assess_building(building, method=method, samples=samples, seed=seed or 0, scheduler=scheduler)
    present(
        result,
        as_json,
        output,
        *([] if output or as_json else ["For the page and CSV tables, add -o DIR."]),
        verbose=verbose,
    )
