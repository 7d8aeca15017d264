"""Importance sampling of the demands, for losses that only an unusually large demand causes.

Samples come from a mixture: the demands as they are, and shifted along each demand in turn (Hesterberg 1988).
The building's effects follow the demands' factors, and are shifted likewise.
"""

from dataclasses import dataclass

import numpy as np

from calib.arrays import Array
from calib.loss.building.demands import Demands

_SHIFTS = np.array([1.5, 3.0, 4.5, 6.0])  # in deviations
_PLAIN, _SPREAD = 0.15, 0.1  # kept unshifted, which bounds the weights; and kept on every shift, in case a pilot errs
_WORTHWHILE = 1.5  # the least gain in variance for which samples are weighted


@dataclass(frozen=True)
class DemandShifts:
    directions: Array  # (stripes, directions, factors)
    shares: Array  # of the samples: unshifted, then each shift in each direction

    @classmethod
    def wide(cls, demands: Demands, effects: int = 0) -> "DemandShifts":
        """Along each demand and their first factor; along each effect, alone and with that factor."""
        first = np.broadcast_to(np.eye(1, demands.factors), (len(demands.im), 1, demands.factors))
        directions = np.unique(np.concatenate([first, demands.root], axis=1).round(9) + 0.0, axis=1)
        axes = np.eye(demands.factors + effects)
        own = np.vstack([axes[demands.factors :], (axes[demands.factors :] + axes[0]) / np.sqrt(2)])
        padded = np.pad(directions, ((0, 0), (0, 0), (0, effects)))
        at_every_stripe = np.broadcast_to(own, (len(demands.im), *own.shape))
        directions = np.concatenate([padded, at_every_stripe], axis=1)
        parts = len(_SHIFTS) * directions.shape[1]
        return cls(directions, np.append(0.4, np.full(parts, 0.6 / parts)))

    def apply(self, stripe: Array, normals: Array, fractile: Array) -> tuple[Array, Array]:
        """The shifted normals and their weights. `fractile` picks each sample's part of the mixture."""
        if self.shares[0] == 1:
            return normals, np.ones(len(normals))
        part = np.searchsorted(np.cumsum(self.shares)[:-1], fractile)
        shift, direction = np.divmod(part - 1, self._count)
        moved = normals + np.append(_SHIFTS, 0)[shift, None] * self.directions[stripe, direction]
        rows = np.array_split(np.arange(len(moved)), len(moved) * len(self.shares) // 500_000 + 1)
        return moved, np.concatenate([self.weights(stripe[own], moved[own]) for own in rows])

    def optimised(self, stripe: Array, normals: Array, noise: Array) -> "DemandShifts":
        """The mixture of least variance, from samples of this one and the `noise` that each would add unshifted."""
        ratios = self._ratios(stripe, normals)
        noise = noise / (noise.max() or 1) / (ratios @ self.shares)
        fixed = _SPREAD * self.shares + _PLAIN * np.eye(len(self.shares), 1)[:, 0]
        free, shares = self.shares, self.shares
        # The variance is convex in the shares, and least where its slope is the same for all that are used.
        for _ in range(30 if noise.any() else 0):
            free = free * np.sqrt(noise / (ratios @ shares) ** 2 @ ratios)
            free /= free.sum()
            shares = fixed + (1 - fixed.sum()) * free
        if noise.sum() <= _WORTHWHILE * noise @ (1 / (ratios @ shares)):
            shares = np.eye(len(shares), 1)[:, 0]
        return DemandShifts(self.directions, shares)

    def weights(self, stripe: Array, normals: Array) -> Array:
        return 1 / (self._ratios(stripe, normals) @ self.shares)

    @property
    def _count(self) -> int:
        return self.directions.shape[1]

    def _ratios(self, stripe: Array, normals: Array) -> Array:
        """Each part's density over the true one, (samples, parts). Single precision is enough for a weight."""
        logs = np.zeros((len(normals), len(self.shares)), dtype=np.float32)
        for own in np.unique(stripe):
            here = stripe == own
            # One row for each shift in each direction, in the order of the shares.
            steps = np.concatenate([shift * self.directions[own] for shift in _SHIFTS])
            logs[here, 1:] = normals[here] @ steps.T - (steps**2).sum(axis=1) / 2
        return np.exp(logs).astype(float)
