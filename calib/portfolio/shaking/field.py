"""A correlated field of log intensity, as a function of independent standard normal variables.

A point is a site with a period. Covariances are products of a part between sites and a part between
periods, so only their factors are held, and never a matrix of all points by all points.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from calib.arrays import LOG_ROOT_2PI, Array, cached_rows, matrix_root

# Up to this many sites, every site is a knot and the covariance is exact.
_EXACT_SITES, _MOST_KNOTS, _MOST_CELLS = 500, 1500, 30_000_000


@dataclass(frozen=True)
class CovarianceTerm:
    """Adds scale_a·scale_b·(mixing_a · mixing_b)·exp(−3h/range) to the covariance of points a and b."""

    range_km: float  # 0: one site alone; infinite: all sites alike
    mixing: Array  # (periods, factors)
    scale: Array  # by point


@dataclass(frozen=True)
class Medians:
    """Tabulated over up to two variables that are uniform between limits, such as magnitude and position."""

    table: Array  # (nodes of each variable..., points)

    @property
    def size(self) -> int:
        return self.table.ndim - 1

    @cached_property
    def _splines(self) -> list[Any]:
        from scipy.interpolate import CubicSpline

        return [CubicSpline(np.linspace(0, 1, nodes), np.eye(nodes)) for nodes in self.table.shape[:-1]]

    def __call__(self, u: Array, by: int | None = None) -> Array:
        """(samples, points); with `by`, the derivative by that variable."""
        if not self.size:
            return np.broadcast_to(self.table, (len(u), len(self.table)))
        weights = np.ones((len(u), 1))
        for at in range(self.size):
            own = self._splines[at](ndtr(u[:, at]), int(at == by))
            if at == by:
                own *= np.exp(-0.5 * u[:, [at]] ** 2 - LOG_ROOT_2PI)
            weights = (weights[:, :, None] * own[:, None]).reshape(len(u), -1)
        return weights @ self.table.reshape(weights.shape[1], -1)


@dataclass(frozen=True)
class _Layer:
    """The variables of one covariance term that sites share: one for each factor at each knot."""

    mixing: Array
    knots: int

    @property
    def size(self) -> int:
        return self.mixing.shape[1] * self.knots


@dataclass(frozen=True)
class Field:
    """The variables run: those of the medians, of each layer, and one for each point."""

    medians: Medians
    layers: tuple[_Layer, ...]
    bases: tuple[Array, ...]  # for each period, (the knots of all layers, its points)
    local: Any  # sparse: the factor of what the knots do not carry, which only the points of one site share
    periods: tuple[slice, ...]  # the points of each period
    deviation: Array  # of each point about its median
    correlation_error: float  # no correlation between two sites is off by more

    @classmethod
    def of(
        cls, medians: Medians, sites: Array, site: Array, period: Array, sources: Sequence[CovarianceTerm]
    ) -> "Field":
        """`site` and `period` number each point's own, and the points come in order of period."""
        ends = np.searchsorted(period, np.arange(period.max() + 2))
        periods = tuple(slice(*pair) for pair in pairwise(ends))
        shared, leftovers = [], []
        variance, missed = np.zeros(len(site)), np.zeros(len(site))
        for source in sources:
            basis = _site_factor(sites, source.range_km, len(site))
            left = np.maximum(1 - np.einsum("sk,sk->s", basis, basis), 0)[site]
            own = source.scale[:, None] * source.mixing[period]
            leftovers.append(np.sqrt(left)[:, None] * own)
            variance += (own**2).sum(axis=1)
            if basis.shape[1]:
                shared.append((source, basis))
                missed += left * (own**2).sum(axis=1)
        local = _local_factor(site, np.hstack(leftovers))
        error = float((missed / np.maximum(variance, 1e-300)).max())
        layers = tuple(_Layer(source.mixing, basis.shape[1]) for source, basis in shared)
        bases = tuple(_basis(shared, site, points) for points in periods)
        return cls(medians, layers, bases, local, periods, np.sqrt(variance), error)

    @property
    def size(self) -> int:
        return self.medians.size + sum(layer.size for layer in self.layers) + len(self.deviation)

    def __call__(self, u: Array) -> Array:
        """(samples, points). Any columns of `u` past the field's own are not read."""
        return self.medians(u) + self.residuals(u)

    def residuals(self, u: Array) -> Array:
        """About the medians."""
        ends = np.cumsum([self.medians.size, *(layer.size for layer in self.layers)])
        _, *shared, own = np.split(u[:, : self.size], ends, axis=1)
        at_knots = [
            layer.mixing @ normals.reshape(len(u), -1, layer.knots)
            for layer, normals in zip(self.layers, shared, strict=True)
        ]
        by_period = np.concatenate([np.empty((len(u), len(self.periods), 0)), *at_knots], axis=2)
        values = np.empty((len(u), len(self.deviation)))
        for at, (points, basis) in enumerate(zip(self.periods, self.bases, strict=True)):
            np.matmul(by_period[:, at], basis, out=values[:, points])
        for rows in cached_rows(*values.shape):
            values[rows] += (self.local @ own[rows].T).T
        return values

    def pull_back(self, u: Array, slopes: Array) -> Array:
        """The gradient by the variables at each row of `u`, from the gradient by the field's values there."""
        parts = [(self.medians(u, by) * slopes).sum(axis=1, keepdims=True) for by in range(self.medians.size)]
        by_period = zip(self.periods, self.bases, strict=True)
        by_knot = np.stack([slopes[:, points] @ basis.T for points, basis in by_period], axis=1)
        ends = np.cumsum([layer.knots for layer in self.layers], dtype=int)
        by_layer = np.split(by_knot, ends, axis=2)
        for layer, own in zip(self.layers, by_layer, strict=False):
            parts.append((layer.mixing.T @ own).reshape(len(u), -1))
        return np.hstack([*parts, slopes @ self.local])


def _basis(shared: list[tuple[CovarianceTerm, Array]], site: Array, points: slice) -> Array:
    """All layers in one matrix, which is filled in place since it is most of the memory that a region takes."""
    ends = np.cumsum([0, *(factor.shape[1] for _, factor in shared)])
    basis = np.empty((ends[-1], points.stop - points.start))
    for (source, factor), rows in zip(shared, np.split(basis, ends[1:]), strict=False):
        for row, column in zip(rows, factor.T, strict=True):
            np.multiply(column[site[points]], source.scale[points], out=row)
    return basis


def _site_factor(sites: Array, range_km: float, points: int) -> Array:
    """F with F Fᵀ = exp(−3h/range) wherever one of the two sites is a knot, and a little less elsewhere."""
    if not 0 < range_km < np.inf:
        return np.ones((len(sites), int(range_km > 0)))
    near_enough = 1e-6 if len(sites) <= _EXACT_SITES else range_km / 120
    most = int(np.clip(_MOST_CELLS // points, _EXACT_SITES, _MOST_KNOTS))
    knots = [0]
    gap = cdist(sites[:1], sites)[0]
    while gap.max() > near_enough and len(knots) < most:
        knots.append(int(gap.argmax()))
        np.minimum(gap, cdist(sites[knots[-1:]], sites)[0], out=gap)
    correlation = cdist(sites[knots], sites)
    np.exp(correlation * (-3 / range_km), out=correlation)
    return solve_triangular(np.linalg.cholesky(correlation[:, knots]), correlation, lower=True).T


def _local_factor(site: Array, loadings: Array) -> Any:
    """A square factor of loadings·loadingsᵀ within each site. Sites with as many points are done together."""
    order = np.argsort(site, kind="stable")
    count = np.bincount(site)
    values, rows, columns = [], [], []
    for size in np.unique(count[count > 0]):
        points = order[count[site[order]] == size].reshape(-1, size)
        values.append(matrix_root(loadings[points] @ loadings[points].transpose(0, 2, 1)).ravel())
        rows.append(np.repeat(points, size, axis=1).ravel())
        columns.append(np.tile(points, size).ravel())
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), places))
