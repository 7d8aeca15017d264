"""A correlated wind field with inland decay, and damage that spreads between components (Bonstrom 2013, ch. 7)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from calib.arrays import Array
from calib.models.posterior import Posterior
from calib.portfolio.damage.fitted_fragility import FittedState
from calib.portfolio.exceedance.losses import LossTerm
from calib.portfolio.exceedance.splines import Grid, Splines
from calib.portfolio.shaking.field import CovarianceTerm, Field, Medians

LOG_SPEED = Grid(0.0, 6.0, 768)  # of the gust in m/s
# Kaplan and DeMaria (1995): over land, the sustained wind decays toward 26.7 knots at this rate.
DECAY_PER_HOUR, BACKGROUND = 0.095, 26.7 * 1852 / 3600
RESIDUAL_BETA = 0.15  # Jayaram and Baker (2010), as Bonstrom uses it


def decayed(gust: float, gust_factor: float, hours: Array, rate: float) -> Array:
    """The median gust, in m/s, this long after landfall."""
    floor = min(gust_factor * BACKGROUND, gust)
    return floor + (gust - floor) * np.exp(-rate * hours)


def wind_field(sites: Array, gust: Array, beta: float, range_km: float) -> Field:
    """Eq. 7.2, with one point a site."""
    source = CovarianceTerm(range_km, np.ones((1, 1)), np.full(len(sites), beta))
    site = np.arange(len(sites))
    return Field.of(Medians(np.log(gust)), sites, site, np.zeros_like(site), [source])


@dataclass(frozen=True)
class Component:
    fragility: tuple[float, float] | FittedState  # the median gust in m/s and β, or a fitted model
    cost: float  # over the replacement cost, with the location factor and the weight of its bound
    causes: tuple[tuple[int, float], ...]  # earlier components, and the chance that their failure spreads to this one


@dataclass(frozen=True, eq=False)
class Envelope:
    """One class's loss ratio against the gust."""

    components: tuple[Component, ...]
    grid = LOG_SPEED

    def table(self, draws: Sequence[Posterior]) -> Array:
        failed: list[Array] = []
        for component in self.components:
            curve = component.fragility
            if isinstance(curve, FittedState):
                standing = 1 - curve.probability(draws, self.grid.nodes)
            else:
                standing = ndtr((np.log(curve[0]) - self.grid.nodes[None]) / curve[1])
            for cause, chance in component.causes:  # Eq. 7.3, once for each cause
                standing = standing * (1 - chance * failed[cause])
            failed.append(1 - standing)
        costs = (own.cost * chance for own, chance in zip(self.components, failed, strict=True))
        return sum(costs, np.zeros((1, 1)))  # Eq. 7.4

    def part(self, asset: Array, site: Array, value: Array) -> LossTerm:
        if any(isinstance(own.fragility, FittedState) for own in self.components):
            return LossTerm("wind", asset, site, value, fitted=self)
        return LossTerm("wind", asset, site, value, curves=Splines(self.grid, self.table([])))
