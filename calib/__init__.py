"""Bayesian damage models and fragilities from lab tests, carried into earthquake loss."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from calib._version import __version__
from calib.errors import CalibWarning, InputError

if TYPE_CHECKING:
    from calib import reliability
    from calib.api.building import assess_building, plan_tests
    from calib.api.fitting import ModelSet, fit
    from calib.api.model import Model, load
    from calib.api.portfolio import assess_portfolio
    from calib.api.result import Result
    from calib.api.validation import validate

# Loaded on first use, so that `calib --help` is quick and a loss run never loads the samplers.
_HOMES = {
    "fit": "calib.api.fitting",
    "ModelSet": "calib.api.fitting",
    "validate": "calib.api.validation",
    "load": "calib.api.model",
    "Model": "calib.api.model",
    "Result": "calib.api.result",
    "assess_building": "calib.api.building",
    "plan_tests": "calib.api.building",
    "assess_portfolio": "calib.api.portfolio",
}

__all__ = [
    "CalibWarning",
    "InputError",
    "Model",
    "ModelSet",
    "Result",
    "__version__",
    "assess_building",
    "assess_portfolio",
    "fit",
    "load",
    "plan_tests",
    "reliability",
    "validate",
]


def _load(name: str) -> Any:
    if name == "reliability":
        return import_module("calib.reliability")
    if name not in _HOMES:
        raise AttributeError(f"module 'calib' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


if not TYPE_CHECKING:  # a type checker would take any misspelt name for one that this finds
    __getattr__ = _load


def __dir__() -> list[str]:
    return __all__
