"""Smooth functions of one variable, held as tables so that thousands of assets cost one look-up each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib.arrays import Array


@dataclass(frozen=True)
class Grid:
    """Even nodes of a quadratic B-spline, which keeps a rising table rising and has a continuous slope."""

    first: float
    last: float
    size: int

    @property
    def nodes(self) -> Array:
        return np.linspace(self.first, self.last, self.size)

    @property
    def step(self) -> float:
        return (self.last - self.first) / (self.size - 1)

    def locate(self, x: Array) -> tuple[Array, Array]:
        """The nearest node, and the offset from it in steps. Beyond the ends, the ends hold."""
        position = (x - self.first) * (1 / self.step)
        np.clip(position, 1, self.size - 2, out=position)
        node = np.rint(position)
        position -= node
        return node.astype(np.intp), position

    def histogram(self, x: Array, weight: Array) -> Array:
        """For each row, the weights on the nodes that give Σ weight·f(x) for any table f."""
        node, t = self.locate(x)
        node += self.size * np.arange(len(x))[:, None]
        shares = (0.5 * (0.5 - t) ** 2, 0.75 - t**2, 0.5 * (0.5 + t) ** 2)
        flat = [
            np.bincount((node + side).ravel(), (weight * share).ravel(), len(x) * self.size)
            for side, share in enumerate(shares, -1)
        ]
        return np.sum(flat, axis=0).reshape(len(x), self.size)


@dataclass(frozen=True)
class Splines:
    grid: Grid
    table: Array  # (curves, nodes)

    @cached_property
    def _coefficients(self) -> Array:
        """A row for each node. With a fourth column, NumPy fetches a row as fast as one number."""
        before = np.roll(self.table, 1, axis=1)
        after = np.roll(self.table, -1, axis=1)
        bend = 0.5 * (before + after) - self.table
        return np.stack([self.table + 0.25 * bend, 0.5 * (after - before), bend, bend], axis=-1).reshape(-1, 4)

    def _pieces(self, curve: Array | int, x: Array) -> tuple[Array, Array, Array, Array]:
        """The offset from the nearest node, and the level, slope and bend there."""
        node, t = self.grid.locate(x)
        node += curve * self.grid.size
        found = self._coefficients.take(node, axis=0)
        return t, found[..., 0], found[..., 1], found[..., 2]

    def __call__(self, curve: Array | int, x: Array) -> Array:
        t, level, slope, bend = self._pieces(curve, x)
        return level + t * (slope + t * bend)

    def slope(self, curve: Array | int, x: Array) -> Array:
        t, _, slope, bend = self._pieces(curve, x)
        grid = self.grid
        inside = (x > grid.first + grid.step) & (x < grid.last - grid.step)
        return inside * (slope + 2 * t * bend) / grid.step
