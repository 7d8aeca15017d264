from pathlib import Path
from typing import Annotated, cast

import calib
from calib.api.keywords import Method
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
    model: shared.Models = None,
    epistemic: shared.Epistemic = None,
    write_building: Annotated[Path | None, text("Save the project as a building file.", metavar="FILE.toml")] = None,
    vulnerability: Annotated[
        Path | None, text("Write the loss ratio by intensity for OpenQuake.", metavar="FILE.xml")
    ] = None,
    seed: shared.Seed = None,
    scheduler: shared.Scheduler = None,
    verbose: shared.Verbose = False,
    as_json: shared.Json = False,
) -> None:
    """Assess a building's earthquake loss."""
    models = shared.models(model)
    stated = shared.epistemic(epistemic)
    result = calib.assess_building(
        building,
        method=cast(Method, method),  # checked where it is used
        samples=samples,
        seed=seed or 0,
        scheduler=scheduler,
        models=models,
        vulnerability=vulnerability,
        epistemic=stated,
    )
    if write_building:
        from calib.api import building as api

        api.write_building(building, models, write_building, stated)
    closing = []
    if not (output or as_json):
        closing.append("For the page and CSV tables, add -o DIR.")
    if write_building:
        closing.append(f"Building file: {write_building}")
    if vulnerability:
        closing.append(f"Vulnerability: {vulnerability}, with its branches beside it.")
    present(result, as_json, output, *closing, verbose=verbose)
