"""What `calib validate` prints."""

from typing import NotRequired

from typing_extensions import TypedDict

from calib.notices import Noticed


class SpecScore(TypedDict):
    name: str
    n: int
    coverage_50: float
    coverage_50_error: float
    coverage_90: float
    coverage_90_error: float
    coverage_90_by_unit: float
    score: float
    score_error: float
    kept: dict[str, float]
    difference: NotRequired[float]
    difference_error: NotRequired[float]


class CalibrationCurve(TypedDict):
    name: str
    predicted: list[float]
    observed: list[float]


class ValidationResult(Noticed):
    leave_out: str | None
    units: int
    folds: int
    specs: list[SpecScore]
    calibration: list[CalibrationCurve]
    notes: list[str]
