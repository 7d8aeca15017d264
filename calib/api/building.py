"""`calib.assess_building` and `calib.plan_tests`."""

from typing import Any

from calib.api.model import unwrapped
from calib.api.result import Result, announce, checked_samples, checked_seed
from calib.loss import assessment
from calib.loss.reading.building import read_building
from calib.parallel import on_cluster
from calib.report.loss import loss_content, plan_content
from calib.tables.documents import read_document


def assess_building(
    building: Any,
    *,
    method: str = "simulation",
    samples: int | None = None,
    seed: int = 0,
    scheduler: str | None = None,
) -> Result:
    """Loss of a building given as a .toml path or a dict, by "simulation", "moments", "form" or "compare"."""
    document = read_document(unwrapped(building), "building")
    file = read_building(document)
    with on_cluster(scheduler):
        result = Result(
            assessment.assess(file, method, checked_samples(samples), checked_seed(seed)), loss_content, document.inputs
        )
    announce(result["warnings"])
    return result


def plan_tests(building: Any, tests: int, *, seed: int = 0, scheduler: str | None = None) -> Result:
    """For each of the building's models, how far `tests` more specimens are expected to narrow annual loss."""
    document = read_document(unwrapped(building), "building")
    file = read_building(document)
    with on_cluster(scheduler):
        result = Result(assessment.plan_tests(file, tests, checked_seed(seed)), plan_content, document.inputs)
    announce(result["warnings"])
    return result
