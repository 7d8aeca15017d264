import json
from pathlib import Path
from typing import Annotated

import calib
from calib.cli import options as shared
from calib.cli.options import text
from calib.cli.output import say, say_saved, tell


def export(
    model: shared.ModelFile,
    to: Annotated[
        str, text("csv gives the posterior draws; the others, a fragility.", metavar="csv|pelicun|openquake")
    ],
    output: Annotated[Path, text("The file to write.", "-o", "--output", metavar="FILE")],
    at: Annotated[list[str] | None, text("A covariate's value; repeat for each.", metavar="NAME=VALUE")] = None,
    id: Annotated[str | None, text("The component ID or taxonomy to write.", metavar="TEXT")] = None,
    period: Annotated[float | None, text("The period of SA, for OpenQuake.", metavar="SECONDS")] = None,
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
    said = calib.load(model)._export(output, to, values, id, period)
    if as_json:
        say(json.dumps({"file": str(output), **said}))
        tell(said["notices"])
    else:
        say_saved(output, said)
