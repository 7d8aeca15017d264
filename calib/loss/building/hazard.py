"""Annual rates of exceeding an intensity, on the weighted branches of a logic tree."""

from dataclasses import dataclass

import numpy as np

from calib.arrays import Array

_CELLS, _TAIL_CELLS = 400, 150


@dataclass(frozen=True)
class Hazard:
    im: Array
    rates: Array  # (branches, levels)
    weights: Array

    def at(self, im: Array) -> Array:
        """Interpolated log-log, (branches, intensities)."""
        log_im, log_levels = np.log(im), np.log(self.im)
        return np.exp([np.interp(log_im, log_levels, np.log(rates)) for rates in self.rates])

    def cells(self, first: float = 0.0, last: float = np.inf, tails: bool = False, coarse: bool = False) -> "Cells":
        """From `first` to `last`, and with `tails` on to the curve's own ends. The rate beyond is lumped at the end."""
        first = max(first, self.im[0])
        last = min(last, self.im[-1])
        parts = [(first, last, _CELLS)]
        if tails:
            parts += [(self.im[0], first, _TAIL_CELLS), (last, self.im[-1], _TAIL_CELLS)]
        if coarse:
            parts = [(a, b, count // 5) for a, b, count in parts]
        spaced = [np.geomspace(a, b, count + 1 if b > a else 1) for a, b, count in parts]
        edges = np.unique(np.concatenate(spaced))
        occurrence = np.maximum(-np.diff(self.at(edges), append=0, axis=1), 0)
        middles = np.sqrt(edges[:-1] * edges[1:])
        return Cells(np.append(middles, edges[-1]), occurrence, self.weights)


@dataclass(frozen=True)
class Cells:
    """Narrow ranges of intensity, and how often a year each occurs."""

    im: Array
    rates: Array  # (branches, cells)
    weights: Array

    @property
    def mean(self) -> Array:
        return self.weights @ self.rates

    def branch_at(self, fractile: Array) -> Array:
        """Branches from the mildest to the severest, by their cumulative weight."""
        order = np.argsort(self.rates @ self.im)
        rank = np.searchsorted(np.cumsum(self.weights[order]), fractile)
        return order[np.minimum(rank, len(order) - 1)]
