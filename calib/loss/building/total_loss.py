"""What makes a building that stands a total loss, and what replacing it takes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from calib.arrays import Array, normal_grid
from calib.exchange.distributions import Distribution
from calib.loss.building.realisations import DEMAND_STEPS, nearest_step

RESIDUAL_BETA = 0.2  # FEMA P-58's scatter of residual drift given peak drift, as pelicun applies it


@dataclass(frozen=True)
class Irreparable:
    """Each story and direction has its own capacity for residual drift; any one can condemn the building."""

    median: float
    beta: float
    yield_drifts: tuple[float, ...] | None  # for each column; None where those are residual drifts already
    columns: tuple[int, ...]

    def probability(self, log_demand: Array) -> Array:
        return 1 - self._repairable(log_demand[list(self.columns)]).prod(axis=0)

    def rough_probability(self, log_demand: Array) -> Array:
        """At the nearest of `DEMAND_STEPS`, which is several times quicker."""
        repairable = np.ones(log_demand.shape[1:])
        for column, chance in zip(self.columns, self._table, strict=True):
            repairable *= chance.take(nearest_step(log_demand[column]))
        return 1 - repairable

    @cached_property
    def _table(self) -> Array:
        return self._repairable(np.tile(DEMAND_STEPS, (len(self.columns), 1)))

    def _repairable(self, log_drift: Array) -> Array:
        """The chance, for each column."""
        drift = np.exp(log_drift)
        beta = self.beta
        if self.yield_drifts is not None:
            # FEMA P-58, Volume 1, Section 5.4.
            at_yield = np.reshape(self.yield_drifts, (-1, *[1] * (drift.ndim - 1)))
            drift = np.where(drift < 4 * at_yield, 0.3 * (drift - at_yield), drift - 3 * at_yield)
            beta = float(np.hypot(beta, RESIDUAL_BETA))
        return ndtr(-np.log(np.maximum(drift, 1e-300) / self.median) / beta)


@dataclass(frozen=True)
class Replacement:
    """A cost or a time. It is independent of the damage."""

    typical: float
    factor: Distribution | None = None

    @property
    def mean(self) -> float:
        return self.typical * (self.factor.moments[0] if self.factor else 1.0)

    @property
    def square(self) -> float:
        return self.typical**2 * (self.factor.moments[1] if self.factor else 1.0)

    @cached_property
    def grid(self) -> tuple[Array, Array]:
        """Values that stand for it, and their weights."""
        if self.factor is None:
            return np.array([self.typical]), np.ones(1)
        nodes, weights = normal_grid(4001, 6.0)
        return self.typical * self.factor.at_score(nodes), weights

    def above(self, loss: Array | float) -> Array:
        if self.factor is None:
            return np.less(loss, self.typical)
        return 1 - self.factor.cdf(loss / self.typical)
