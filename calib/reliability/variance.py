"""The variance of a conditional mean, Var(E[L | Θ]), from epistemic draws crossed with batches of samples."""

from dataclasses import dataclass

import numpy as np

from calib.arrays import Array


@dataclass(frozen=True)
class Split:
    """The errors are those of the deviation, relative to it, from too few epistemic draws and from too few samples."""

    variance: float
    draw_error: float
    sample_error: float

    @property
    def deviation(self) -> float:
        return float(np.sqrt(self.variance))

    @property
    def error(self) -> float:
        return float(np.hypot(self.draw_error, self.sample_error))


def covariance(first: Array, second: Array, weight: Array) -> float:
    """Between draws, of two (draws, batches) tables. Only different batches are paired, so noise drops out."""
    first, second, batches = first - weight @ first, second - weight @ second, first.shape[1]
    pairs = first.sum(axis=1) * second.sum(axis=1) - (first * second).sum(axis=1)
    return float(weight @ pairs / (batches * (batches - 1)))


def split(means: Array, weight: Array, guide: Array | None = None) -> Split:
    """`means` is (draws, batches): every epistemic draw has met the same samples, and the batches are independent.

    The epistemic draws are even steps through an ordered population, in that order, and their weights sum to 1.
    A `guide` is a figure like the means, whose variance in the whole population is 1. It tells how far these draws are
    from typical, and is used if that leaves less error.
    """
    centred = means - weight @ means
    departures = centred.mean(axis=1)
    raw = float(weight @ departures**2)
    if raw <= (1e-12 * means.mean()) ** 2:
        return Split(0.0, 0.0, 0.0)
    variance = max(covariance(means, means, weight), 0.0)
    draw_error = _systematic_error(weight * (departures**2 / raw - 1) / 2)
    squares = np.zeros(len(weight)) if guide is None else (guide - weight @ guide) ** 2
    seen = float(weight @ squares)
    if seen > 0:
        guided = _systematic_error(weight * (departures**2 / raw - squares / seen) / 2)
        if guided < draw_error:
            variance = variance / seen
            draw_error = guided
    sample_error = np.std(weight * departures @ centred / raw, ddof=1) / np.sqrt(means.shape[1])
    return Split(variance, draw_error, float(sample_error))


def _systematic_error(parts: Array) -> float:
    """Such a sample errs by its scatter, which successive differences show, and by its offset along the trend."""
    return float(np.sqrt(np.sum(np.diff(parts) ** 2) / 2 + (parts[-1] - parts[0]) ** 2 / 12))
