"""A fitted fragility in a portfolio."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from calib.arrays import Array
from calib.models.model import FittedModel
from calib.models.posterior import Posterior
from calib.portfolio.exceedance.splines import Grid


@dataclass(frozen=True, eq=False)
class FittedState:
    """The probability of one state, against the log demand in its base unit."""

    model: FittedModel
    index: int  # among the region's models
    state: int
    inputs: dict[str, Any]
    log_unit: float
    asset_effect: float = 0.0  # the deviation that each asset draws once, which this curve then leaves out

    def _lognormal(self, posterior: Posterior) -> tuple[Array, Array]:
        centre = self.model.equation.location(self.inputs, posterior, self.state) + self.log_unit
        scatter = self.model.equation.scatter(self.inputs, posterior, self.state)
        variance = np.maximum(scatter**2 - self.asset_effect**2, 0.01 * scatter**2)
        return centre[:, None], np.sqrt(variance)[:, None]

    @cached_property
    def grid(self) -> Grid:
        centre, beta = self._lognormal(self.model.posterior)
        beta = np.hypot(beta, self.asset_effect)
        low = float(np.quantile(centre - 6 * beta, 0.01))
        high = float(np.quantile(centre + 6 * beta, 0.99))
        return Grid(low, high, 256)

    def probability(self, draws: Sequence[Posterior], log_demand: Array) -> Array:
        centre, beta = self._lognormal(draws[self.index])
        return ndtr((log_demand - centre) / beta)

    def table(self, draws: Sequence[Posterior]) -> Array:
        return self.probability(draws, self.grid.nodes)


@dataclass(frozen=True)
class FittedFragility:
    """What stands in for a class's Hazus curves."""

    states: tuple[tuple[int, FittedState], ...]  # by the number of the Hazus state that each replaces
    systems: tuple[str, ...]
    period: float | None  # of the spectral acceleration that the model takes; None for drift
