"""One building file through one method, or through all of them side by side."""

from pathlib import PurePath
from typing import Any

import numpy as np

from calib.errors import InputError, suggest
from calib.loss import breakdown
from calib.loss.form.method import by_form
from calib.loss.moments.method import by_moments
from calib.loss.planning.preposterior import value_of_tests
from calib.loss.reading.building import BuildingFile
from calib.loss.simulation.method import simulate
from calib.parallel import serial_blas

METHODS = ("simulation", "moments", "form", "compare")


def _heading(file: BuildingFile, seed: int) -> dict[str, Any]:
    spec = file.spec
    notes = [
        spec.note,
        *(f"{model.name}: {model.summary['note']}" for model in file.building.models if model.summary["note"]),
    ]
    return {
        "name": spec.name or PurePath(file.source).stem,
        "notes": [note for note in notes if note],
        "seed": seed,
        "replacement_cost": spec.replacement_cost,
        "currency": spec.currency,
        "im_name": spec.im_name,
        "im_unit": spec.im_unit,
    }


def assess(file: BuildingFile, method: str, samples: int | None, seed: int) -> dict[str, Any]:
    if method not in METHODS:
        raise InputError(f"'{method}' is not a method. {suggest(method, METHODS)}")
    building = file.building
    with serial_blas():
        if method == "moments":
            found = by_moments(building, seed)
        elif method == "form":
            found = by_form(building, min(samples, 200_000) if samples else None, seed)
        else:
            found = simulate(building, samples, seed)
        if method == "compare":
            found |= _compare(file, found, seed)
    for row in found.get("stories", []):
        row["is_roof"] = (row["story"] or 0) > (file.spec.stories or np.inf)
    warnings = file.warnings + found.pop("warnings")
    if found["annual"]:
        warnings += breakdown.range_warnings(
            building, [row["mean"] for row in found["intensities"]], found["annual"]["mean"]
        )
    return _heading(file, seed) | {"method": method} | found | {"warnings": warnings}


def _compare(file: BuildingFile, simulation: dict[str, Any], seed: int) -> dict[str, Any]:
    building = file.building.at_losses(np.array([row["loss"] for row in simulation["exceedance"]]))
    moments, form = by_moments(building, seed), by_form(building, None, seed)
    rows = []
    for exact, second, first in zip(*(found["intensities"] for found in (simulation, moments, form)), strict=True):
        for key in ("mean", "sd", "p90"):
            others = {"moments": second[key], "fosm": second["fosm"].get(key), "form": first[key]}
            rows.append({"quantity": key, "at": exact["im"], "simulation": exact[key], **others})
    if simulation["annual"]:
        for key in ("mean", "q05", "q95"):
            others = {
                "moments": moments["annual"][key],
                "form": form["annual"][key],
                "sorm": form["annual"].get(f"{key}_sorm"),
            }
            rows.append({"quantity": f"annual {key}", "at": None, "simulation": simulation["annual"][key], **others})
    for exact, second, first in zip(*(found["exceedance"] for found in (simulation, moments, form)), strict=True):
        others = {"moments": second["rate"], "form": first["rate"], "sorm": first["sorm"]}
        rows.append({"quantity": "rate", "at": exact["loss"], "simulation": exact["rate"], **others})
    columns = ("quantity", "at", "simulation", "moments", "fosm", "form", "sorm")
    return {
        "comparison": [{column: row.get(column) for column in columns} for row in rows],
        "warnings": simulation["warnings"] + form["warnings"],
    }


def plan_tests(file: BuildingFile, tests: int, seed: int) -> dict[str, Any]:
    if not 1 <= tests <= 1000:
        raise InputError("The number of tests must be from 1 to 1,000.")
    if not file.building.models:
        raise InputError(
            f"{file.source}: no component has a fitted or prior-backed model, so tests would change nothing here. "
            "State a library curve as a [prior], fit that spec, and name the model under [inventory.models]."
        )
    warnings = list(file.warnings)
    if file.building.hazard is None:
        warnings.append("There is no [hazard], so the loss is the average over the intensities, not an annual one.")
    with serial_blas():
        return _heading(file, seed) | value_of_tests(file.building, tests, seed) | {"warnings": warnings}
