from pathlib import Path
from typing import Annotated

from typer import Argument

import calib
from calib.cli import options as shared
from calib.cli.options import text
from calib.cli.output import present


def validate(
    specs: Annotated[list[Path], Argument(metavar="SPEC.toml...", help="One spec, or several to compare.")],
    leave_out: Annotated[
        str | None, text("What is left out whole. Default: the coarsest group, or specimens.", metavar="COLUMN")
    ] = None,
    folds: Annotated[int | None, text("Default: one for each value, or 10 if there are over 20.", metavar="N")] = None,
    data: Annotated[Path | None, text("A table in place of the specs' own.", metavar="TABLE")] = None,
    output: shared.Folder = None,
    seed: shared.Seed = None,
    scheduler: shared.Scheduler = None,
    verbose: shared.Verbose = False,
    as_json: shared.Json = False,
) -> None:
    """Check a model's intervals on tests that it was not fitted to."""
    result = calib.validate(*specs, data=data, leave_out=leave_out, folds=folds, seed=seed or 0, scheduler=scheduler)
    present(result, as_json, output, verbose=verbose)
