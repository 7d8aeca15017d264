"""What a sampler is given: intervals with their design rows, and a prior."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib.arrays import Array
from calib.fitting.posterior.priors import Prior


@dataclass(frozen=True)
class Side:
    """One end of each interval. Its standard score is (value − x θ) / σ[scale]."""

    x: Array
    value: Array
    scale: Array

    def take(self, which: Array) -> "Side":
        return Side(self.x[which], self.value[which], self.scale[which])

    def scores(self, theta: Array, sigma: Array, shift: Array | float = 0.0) -> Array:
        return (self.value - theta @ self.x.T - shift) / sigma[..., self.scale]


@dataclass(frozen=True)
class Problem:
    names: tuple[str, ...]
    lower: Side
    upper: Side
    exact: Array
    weight: Array
    levels: Array  # (intervals, groups)
    # The specimen of each interval, where specimens give several states; −1 for one that gives a single interval.
    specimen: Array | None
    prior: Prior

    @property
    def scales(self) -> int:
        return len(self.prior.dof)

    @property
    def has_effects(self) -> bool:
        return self.levels.shape[1] > 0 or self.specimen is not None

    @cached_property
    def level_counts(self) -> Array:
        return self.levels.max(axis=0, initial=-1) + 1

    def keeping(self, names: list[str]) -> "Problem":
        columns = [self.names.index(name) for name in names]
        return replace(
            self,
            names=tuple(names),
            lower=replace(self.lower, x=self.lower.x[:, columns]),
            upper=replace(self.upper, x=self.upper.x[:, columns]),
            prior=replace(self.prior, x=self.prior.x[:, columns]),
        )

    def take(self, which: Array) -> "Problem":
        return replace(
            self,
            lower=self.lower.take(which),
            upper=self.upper.take(which),
            exact=self.exact[which],
            weight=self.weight[which],
            levels=self.levels[which],
            specimen=None if self.specimen is None else self.specimen[which],
        )

    def merged(self) -> "Problem":
        """Equal intervals as one, with their weights summed, in an order that the table's does not affect."""
        if not len(self.weight):
            return self
        parts = [part for side in (self.lower, self.upper) for part in (side.value, side.x, side.scale)]
        parts += [self.levels] if self.specimen is None else [self.levels, self.specimen]
        keys = np.column_stack(parts)
        order = np.lexsort(keys.T)
        starts = np.flatnonzero(np.r_[True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1)])
        return replace(self.take(order[starts]), weight=np.add.reduceat(self.weight[order], starts))
