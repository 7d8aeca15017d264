"""The transforms T that make a model's error normal with constant scatter."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from calib.arrays import Array


@dataclass(frozen=True)
class Transform:
    function: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    log_slope: Callable[[Array], Array]  # log dT/dy, as a function of T(y)
    domain: str

    def __call__(self, y: Array | list[float] | float) -> Array:
        with np.errstate(all="ignore"):
            return self.function(np.asarray(y, dtype=float))


TRANSFORMS = {
    "none": Transform(np.asarray, np.asarray, np.zeros_like, "finite"),
    # The clip keeps a wild draw finite; costs are capped far below it.
    "log": Transform(np.log, lambda t: np.exp(np.minimum(t, 100.0)), np.negative, "above zero"),
    "sqrt": Transform(np.sqrt, lambda t: np.maximum(t, 0.0) ** 2, lambda t: -np.log(2 * t), "zero or more"),
    "logit": Transform(logit, expit, lambda t: np.logaddexp(0, t) + np.logaddexp(0, -t), "between 0 and 1"),
    # Its power may differ from draw to draw, so this entry leaves y as it is, and `Equation` applies `box_cox`.
    "boxcox": Transform(lambda y: np.where(y >= 0, y, np.nan), np.asarray, np.zeros_like, "zero or more"),
}
_LEAST_POWER = 1e-9  # the logarithm, to eight digits
_LEAST_SINGLE_POWER = 0.02  # under it, 1 + λt keeps too few of t's digits in single precision


def box_cox(ratio: Array, power: Array | float) -> Array:
    power = np.maximum(power, _LEAST_POWER)
    with np.errstate(all="ignore"):
        return np.expm1(power * np.log(ratio)) / power


def inverse_box_cox(transformed: Array, power: Array | float, single: bool = False) -> Array:
    """Zero at and under the transform's lower end.

    In `single` precision it has five digits, and takes a third of the time on most processors.
    """
    power = np.maximum(power, _LEAST_POWER)
    base = np.asarray(1 + power * transformed)
    above = base > 0
    # The floor keeps the logarithm off its slow path at zero, and the bounds on log y keep y finite.
    if single and np.min(power) >= _LEAST_SINGLE_POWER:
        base = np.clip(base, 1e-30, 1e30, out=base).astype(np.float32)
        log_bounds = (-80.0, 80.0)
    else:
        np.maximum(base, 1e-300, out=base)
        log_bounds = (-300.0, 100.0)
    # In place, since a loss run spends much of its time here.
    np.log(base, out=base)
    base *= np.asarray(1 / power, dtype=base.dtype)
    np.exp(np.clip(base, *log_bounds, out=base), out=base)
    base *= above
    return base.astype(float, copy=False)
