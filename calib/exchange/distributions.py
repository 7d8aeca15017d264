"""pelicun's families of distributions, truncated or not, as maps to and from a standard normal score."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy.special import ndtr, ndtri

from calib.arrays import Array, normal_grid

Family = Literal["normal", "lognormal", "uniform", "weibull", "multilinear"]
NEVER = 9.0  # a score that stands for no chance at all


@dataclass(frozen=True)
class Distribution:
    """`first` and `second` are the mean and deviation, median and β, two ends, scale and shape, or values and CDF."""

    family: Family
    first: Any
    second: Any
    lower: float = -np.inf
    upper: float = np.inf
    zero: float = 0.0  # the chance of exactly zero, beside all that

    def _cdf(self, x: Any) -> Array:
        a, b = self.first, self.second
        with np.errstate(divide="ignore", over="ignore"):
            match self.family:
                case "normal":
                    return ndtr((x - a) / b)
                case "lognormal":
                    return ndtr(np.log(np.maximum(x, 0) / a) / b)
                case "uniform":
                    return np.clip((x - a) / (b - a), 0, 1)
                case "weibull":
                    return -np.expm1(-((np.maximum(x, 0) / a) ** b))
        return np.interp(x, a, b)

    def _quantile(self, share: Array) -> Array:
        a = self.first
        b = self.second
        share = np.clip(share, 1e-300, 1 - 1e-16)
        match self.family:
            case "normal":
                return a + b * ndtri(share)
            case "lognormal":
                return a * np.exp(b * ndtri(share))
            case "uniform":
                return a + (b - a) * share
            case "weibull":
                return a * (-np.log1p(-share)) ** (1 / b)
        return np.interp(share, b, a)

    @cached_property
    def kept(self) -> tuple[float, float]:
        """The untruncated CDF at the two limits."""
        return float(self._cdf(self.lower)), float(self._cdf(self.upper))

    def cdf(self, x: Any) -> Array:
        low, high = self.kept
        return self.zero + (1 - self.zero) * np.clip((self._cdf(x) - low) / (high - low), 0, 1)

    def score(self, x: Any) -> Array:
        return np.clip(ndtri(self.cdf(x)), -NEVER, NEVER)

    def at_score(self, score: Any) -> Array:
        low, high = self.kept
        share = (ndtr(score) - self.zero) / (1 - self.zero)
        value = self._quantile(low + (high - low) * share)
        return np.clip(value, self.lower, self.upper) * (share >= 0)

    def times(self, factor: float) -> "Distribution":
        if self.family == "multilinear":
            first = tuple(own * factor for own in self.first)
        else:
            first = self.first * factor
        second = self.second * factor if self.family in ("normal", "uniform") else self.second
        return Distribution(self.family, first, second, self.lower * factor, self.upper * factor, self.zero)

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the mean square."""
        nodes, weights = normal_grid(4001, 8.0)
        values = self.at_score(nodes)
        return float(weights @ values), float(weights @ values**2)
