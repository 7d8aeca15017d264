import json
from pathlib import Path
from typing import Annotated

from typer import Option

import calib
from calib.cli import options as shared
from calib.cli.options import text
from calib.cli.output import say, say_saved, tell


def export(
    model: shared.ModelFile,
    to: Annotated[
        str,
        text(
            "csv gives the posterior draws; the others, a fragility or a loss ratio.", metavar="csv|pelicun|openquake"
        ),
    ],
    output: Annotated[Path, text("The file to write.", "-o", "--output", metavar="FILE")],
    at: Annotated[list[str] | None, text("A covariate's value; repeat for each.", metavar="NAME=VALUE")] = None,
    id: Annotated[str | None, text("The component ID or taxonomy to write.", metavar="TEXT")] = None,
    period: Annotated[float | None, text("The period of SA, for OpenQuake.", metavar="SECONDS")] = None,
    over: Annotated[str | None, text("The input of a loss ratio that is the intensity.", metavar="NAME")] = None,
    branches: Annotated[bool, Option("--branches", help="Write a loss ratio's epistemic branches too.")] = False,
    as_json: shared.Json = False,
) -> None:
    """Write a model for another tool."""
    from calib.tables.writing import spare_inputs

    values = {}
    for pair in at or []:
        name, equals, value = pair.rpartition("=")
        if not equals:
            raise calib.InputError(f"--at takes NAME=VALUE, not '{pair}'.")
        values[name.strip().strip("`")] = value.strip()
    spare_inputs([output], [model])
    files, said = calib.load(model)._export(output, to, values, id, period, over and over.strip("`"), branches)
    if as_json:
        say(json.dumps({"file": str(output), "files": list(map(str, files)), **said}))
        tell(said["notices"])
    else:
        say_saved(output, said)
        if branches and len(files) > 1:
            say(f"Its branches are listed in {files[-1]}")
