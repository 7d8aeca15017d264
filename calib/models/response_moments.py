"""The moments of y, where T(y) is normal and y may stop at a floor and a ceiling."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr

from calib.arrays import LOG_ROOT_2PI, Array
from calib.models.equation import Equation
from calib.models.posterior import Posterior

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_REACH = (-5.5, 7.5)  # of ε


def _density(error: Any) -> Array:
    return np.exp(-0.5 * error**2 - LOG_ROOT_2PI)


def response_moments(
    equation: Equation, posterior: Posterior, location: Array, scale: Array, least: float = -np.inf
) -> tuple[Array, Array, Array]:
    """The mean, the mean square and the covariance with ε. A y under `least` counts as that."""
    least = max(least, equation.least, -np.inf if equation.transform == "none" else 0.0)

    def error_at(y: float) -> Array:
        return np.clip((equation.transformed(y, posterior) - location) / scale, *_REACH)

    ends = [
        error_at(least) if np.isfinite(least) else _REACH[0],
        _REACH[1] if equation.ceiling is None else error_at(equation.ceiling),
    ]
    mean: Any = 0.0
    square: Any = 0.0
    covariance: Any = 0.0
    for error, weight in _rule(*(end if np.ptp(end) else np.ravel(end)[0] for end in ends)):
        y = np.maximum(equation.response(location + scale * error, posterior), least)
        mean = mean + weight * y
        square = square + weight * y**2
        covariance = covariance + weight * error * y
    for bound, end, side in ((least, ends[0], -1), (equation.ceiling, ends[1], 1)):
        if bound and np.isfinite(bound):
            chance = ndtr(-side * end)
            mean, square = mean + chance * bound, square + chance * bound**2
            covariance = covariance + side * _density(end) * bound
    return mean, square, covariance


def _rule(low: Any, high: Any) -> Iterator[tuple[Any, Any]]:
    """Gauss-Legendre between the bounds, since the kink at each would spoil any rule that spans it."""
    half = (high - low) / 2
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        error = low + half * (node + 1)
        yield error, weight * half * _density(error)
