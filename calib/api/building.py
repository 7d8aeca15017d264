"""`calib.assess_building` and `calib.plan_tests`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from calib.api.model import unwrapped
from calib.api.result import Result, announce, checked_samples, checked_seed
from calib.loss import assessment
from calib.loss.reading.building import building_document, read_building
from calib.parallel import on_cluster
from calib.report.loss import loss_content, plan_content
from calib.tables.documents import write_document


def assess_building(
    building: Any,
    *,
    method: str = "simulation",
    samples: int | None = None,
    seed: int = 0,
    scheduler: str | None = None,
    models: Mapping[str, Any] | None = None,
) -> Result:
    """Loss of a building given as a .toml path, a dict or a pelicun project's .json.

    The method is "simulation", "moments", "form" or "compare". `models` take the place of an inventory's IDs.
    """
    document, said = building_document(unwrapped(building), unwrapped(dict(models or {})))
    file = read_building(document, said)
    with on_cluster(scheduler):
        result = Result(
            assessment.assess(file, method, checked_samples(samples), checked_seed(seed)), loss_content, document.inputs
        )
    announce(result["warnings"])
    return result


def write_building(building: Path, models: Mapping[str, Any] | None, path: Path) -> None:
    document, said = building_document(building, models)
    read_building(document)  # so that no input is written over
    write_document(
        document, path, ("file", "libraries", "models", "model"), [f"Converted from {building.name}.", *said]
    )


def plan_tests(building: Any, tests: int, *, seed: int = 0, scheduler: str | None = None) -> Result:
    """For each of the building's models, how far `tests` more specimens are expected to narrow annual loss."""
    document, said = building_document(unwrapped(building))
    file = read_building(document, said)
    with on_cluster(scheduler):
        result = Result(assessment.plan_tests(file, tests, checked_seed(seed)), plan_content, document.inputs)
    announce(result["warnings"])
    return result
