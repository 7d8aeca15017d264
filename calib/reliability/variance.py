"""The variance of a conditional mean, Var(E[L | Θ]), from worlds crossed with batches of samples."""

from dataclasses import dataclass

import numpy as np

from calib.arrays import Array


@dataclass(frozen=True)
class Split:
    """The errors are those of the deviation, relative to it, from too few worlds and from too few samples."""

    variance: float
    world_error: float
    sample_error: float
    departures: Array  # of each world's mean from the grand mean, with the sampling noise shrunk out

    @property
    def deviation(self) -> float:
        return float(np.sqrt(self.variance))

    @property
    def error(self) -> float:
        return float(np.hypot(self.world_error, self.sample_error))


def covariance(first: Array, second: Array) -> float:
    """Between worlds, of two (worlds, batches) tables. Only different batches are paired, so noise drops out."""
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    worlds, batches = first.shape
    pairs = first.sum(axis=1) @ second.sum(axis=1) - (first * second).sum()
    return float(pairs / (max(worlds - 1, 1) * batches * (batches - 1)))


def split(means: Array) -> Split:
    """`means` is (worlds, batches): every world has met the same samples, and the batches are independent."""
    centred = means - means.mean(axis=0)
    departures = centred.mean(axis=1)
    raw = float(np.mean(departures**2))
    if raw <= (1e-12 * means.mean()) ** 2:
        return Split(0.0, 0.0, 0.0, 0 * departures)
    variance = max(covariance(means, means), 0.0)
    world_error = np.std(departures**2 / raw) / (2 * np.sqrt(len(means)))
    sample_error = np.std(departures @ centred / (len(means) * raw), ddof=1) / np.sqrt(means.shape[1])
    return Split(variance, float(world_error), float(sample_error), departures * np.sqrt(variance / raw))
