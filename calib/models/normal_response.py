"""A response whose T(y) is normal, and which may stop at a floor and a ceiling: its values and its moments."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from calib.arrays import LOG_ROOT_2PI, Array
from calib.models.equation import Equation
from calib.models.posterior import Posterior

_VALUES_AT_ONCE = 60_000  # so that the arrays stay in the cache


class Rule(NamedTuple):
    """Gauss-Legendre over as much of ε as matters. A logit bends sharply, and needs more nodes."""

    reach: tuple[float, float]
    nodes: int
    nodes_for_logit: int
    single: bool  # precision


FINE = Rule((-5.5, 7.5), nodes=20, nodes_for_logit=28, single=False)
FINE_SINGLE = FINE._replace(single=True)  # five digits: enough beside samples, but not for a derivative
ROUGH = Rule((-3.5, 4.5), nodes=8, nodes_for_logit=10, single=True)


class Nodes(NamedTuple):
    """Some nodes, along the first axis."""

    error: Array
    weight: Array
    y: Array


@dataclass(frozen=True)
class NormalResponse:
    """T(y) = location + scale·ε."""

    equation: Equation
    posterior: Posterior
    location: Array
    scale: Array

    def at(self, error: Array, single: bool = False) -> Array:
        return self.equation.response(self.location + self.scale * error, self.posterior, single)

    def error_at(self, y: Array | float) -> Array:
        """The ε beyond which the response is over y."""
        with np.errstate(over="ignore"):
            return (self.equation.threshold(y, self.posterior) - self.location) / self.scale

    def nodes(self, low: Any, high: Any, rule: Rule = FINE) -> Iterator[Nodes]:
        """For ε from `low` to `high`. The rule stops at each bound of y, since the kink there would spoil it."""
        low = np.clip(low, *rule.reach)
        high = np.clip(high, *rule.reach)
        least, ceiling = self.equation.least, self.equation.ceiling
        if least > 0 or (self.equation.transform == "none" and -np.inf < least < 0):
            start = np.clip(self.error_at(least), low, high)
            yield self._level(low, start, least)
            low = start
        if ceiling is not None:
            end = np.clip(self.error_at(np.nextafter(ceiling, -np.inf)), low, high)  # y is never over it
            yield self._level(end, high, ceiling)
            high = end
        yield from self._smooth(_one_if_alike(low), _one_if_alike(high), rule)

    def moments(self, never_negative: bool = False) -> tuple[Array, Array, Array]:
        """The mean, the mean square and the covariance with ε. If `never_negative`, a y under zero counts as zero."""
        stops_at_zero = never_negative or self.equation.least == 0 or self.equation.transform != "none"
        return self.moments_between(self.error_at(0.0) if stops_at_zero else -np.inf, np.inf)

    def moments_between(self, low: Any, high: Any, rule: Rule = FINE) -> tuple[Array, Array, Array]:
        """What that range of ε adds to each."""
        mean: Any = 0.0
        square: Any = 0.0
        covariance: Any = 0.0
        for error, weight, y in self.nodes(low, high, rule):
            share = weight * y
            mean = mean + share.sum(axis=0)
            square = square + np.einsum("n...,n...->...", share, y)
            covariance = covariance + np.einsum("n...,n...->...", share, error)
        return mean, square, covariance

    def _level(self, low: Array, high: Array, y: float) -> Nodes:
        """One node is exact where y does not change."""
        chance = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
        error = (_density(low) - _density(high)) / np.maximum(chance, 1e-300)
        return Nodes(np.clip(error, low, high)[None], chance[None], np.full((1, *chance.shape), y))

    def _smooth(self, low: Any, high: Any, rule: Rule) -> Iterator[Nodes]:
        count = rule.nodes_for_logit if self.equation.transform == "logit" else rule.nodes
        whole = np.broadcast(self.location, self.scale, low, high)
        points, log_weights = (own.reshape(-1, *[1] * whole.ndim) for own in _legendre(count))
        middle, half = 0.5 * (low + high), 0.5 * (high - low)
        step = max(_VALUES_AT_ONCE // max(whole.size, 1), 1)
        for start in range(0, count, step):
            own = slice(start, start + step)
            error = middle + half * points[own]
            precision = np.float32 if rule.single else float
            weight = np.exp(log_weights[own] - 0.5 * error**2, dtype=precision) * half
            yield Nodes(error, weight, self.at(error, rule.single))


@cache
def _legendre(count: int) -> tuple[Array, Array]:
    """The points, and the logs of their weights over √(2π)."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return points, np.log(weights) - LOG_ROOT_2PI


def _one_if_alike(limit: Array) -> Any:
    """Then all share one set of weights."""
    return limit if not np.size(limit) or np.ptp(limit) else np.ravel(limit)[0]


def _density(error: Any) -> Array:
    return np.exp(-0.5 * error**2 - LOG_ROOT_2PI)
