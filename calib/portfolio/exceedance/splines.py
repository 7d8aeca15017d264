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
    def _coefficients(self) -> tuple[Array, Array, Array]:
        before, after = np.roll(self.table, 1, axis=1), np.roll(self.table, -1, axis=1)
        bend = 0.5 * (before + after) - self.table
        return (self.table + 0.25 * bend).ravel(), 0.5 * (after - before).ravel(), bend.ravel()

    def __call__(self, curve: Array | int, x: Array) -> Array:
        node, t = self.grid.locate(x)
        node += curve * self.grid.size
        level, slope, bend = self._coefficients
        return level.take(node) + t * (slope.take(node) + t * bend.take(node))

    def slope(self, curve: Array | int, x: Array) -> Array:
        (node, t), grid = self.grid.locate(x), self.grid
        node += curve * grid.size
        _, slope, bend = self._coefficients
        inside = (x > grid.first + grid.step) & (x < grid.last - grid.step)
        return inside * (slope.take(node) + 2 * t * bend.take(node)) / grid.step
