from pathlib import Path
from typing import Annotated

from typer import Argument

import calib
from calib.cli import options as shared
from calib.cli.output import present


def portfolio(
    region: Annotated[Path, Argument(metavar="REGION.toml", help="A region file.")],
    output: shared.Folder = None,
    samples: Annotated[
        int | None, shared.text("For each threshold. Default: until the error is 4 %.", metavar="N")
    ] = None,
    seed: shared.Seed = None,
    scheduler: shared.Scheduler = None,
    verbose: shared.Verbose = False,
    as_json: shared.Json = False,
) -> None:
    """Assess a region's loss, retrofit priority and resilience."""
    result = calib.assess_portfolio(region, samples=samples, seed=seed or 0, scheduler=scheduler)
    present(
        result,
        as_json,
        output,
        *([] if output or as_json else ["For the page, maps and tables, add -o DIR."]),
        verbose=verbose,
    )
