import json
from pathlib import Path
from typing import Annotated

import typer

import calib
from calib.cli import options as shared
from calib.cli.output import say_saved, show_content, tell


def predict(
    model: shared.ModelFile,
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="One row of inputs for each prediction.")],
    output: Annotated[
        Path | None, shared.text("Write the predictions as CSV.", "-o", "--output", metavar="FILE")
    ] = None,
    known_levels: Annotated[
        bool,
        typer.Option("--known-levels", help="Use the fitted effect of each programme or specimen that a row names."),
    ] = False,
    sheet: shared.Sheet = None,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    seed: Annotated[int | None, typer.Option(help="Accepted for scripts; predictions draw no random numbers.")] = None,
    verbose: shared.Verbose = False,
    as_json: shared.Json = False,
) -> None:
    """Predict for a new specimen of a new programme."""
    from calib.report.fit import prediction_content
    from calib.tables.writing import records_csv, write_files

    opened = calib.load(model)
    found = opened._predict(table, sheet, encoding, decimal, known_levels)
    rows = found.rows()
    said = found.log.fields()
    if output:
        write_files({output: records_csv(rows)}, [model, table])
    if as_json:
        typer.echo(json.dumps({"rows": rows, **said}, allow_nan=False))
        tell(said["notices"])
    elif output:
        say_saved(output, said)
    else:
        show_content(prediction_content(opened._fitted, rows, known_levels, said), verbose)
