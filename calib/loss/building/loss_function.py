"""A component whose cost follows its demand directly, with no damage states."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.exchange.pelicun_tables import LossFunction
from calib.loss.building.demands import DemandSource
from calib.loss.building.library_component import BlockGroup
from calib.loss.building.realisations import Loadings, Moments, Outcome, Realisations, SampledCost, Units
from calib.loss.building.scatter import price_error, scatter, scatter_moments

_MOST_BLOCKS = 64  # drawn one by one; their mean stands for any greater number, with its scatter narrowed


@dataclass(frozen=True)
class LossFunctionComponent:
    name: str
    of_class: int
    groups: tuple[BlockGroup, ...]
    cost: LossFunction
    time: LossFunction | None
    cost_model: int | None = None  # the variable for the prices' error

    is_stepped = sees_intensity = False
    use = None

    @property
    def models(self) -> set[int]:
        return set() if self.cost_model is None else {self.cost_model}

    @property
    def units(self) -> list[Units]:
        return [Units((group.demand_source,), group.quantity.values[0]) for group in self.groups]

    def _median(self, function: LossFunction, realisations: Realisations, source: DemandSource) -> Array:
        """Of one unit."""
        median = np.interp(np.exp(realisations.log(source)), function.demands, function.losses)
        return np.atleast_2d(median * price_error(function.scatter, self.cost_model, realisations))

    def cost_if_alike(self, realisations: Realisations, units: Units) -> tuple[Array, Any]:
        """The mean cost of the whole component, were all of it like these units. Its variance is left out."""
        quantity = sum(group.quantity.values[0] for group in self.groups)
        whole = quantity * scatter_moments(self.cost.scatter)[0]
        return whole * self._median(self.cost, realisations, units.demand_sources[0]), 0.0

    def log_intact(self, realisations: Realisations) -> Array:
        """The log chance that it costs nothing."""
        return np.where(self.moments(realisations).mean > 0, -np.inf, 0.0)

    @property
    def has_time(self) -> bool:
        return self.time is not None

    @property
    def demand_sources(self) -> list[DemandSource]:
        return [group.demand_source for group in self.groups]

    def simulate(self, realisations: Realisations, rng: np.random.Generator, controlled: bool = False) -> Outcome:
        by_story: dict[int | None, Any] = {}
        time: Any = 0.0
        beyond: Any = 0.0
        for group in self.groups:
            demand = np.atleast_2d(np.exp(realisations.log(group.demand_source)))
            drawn = min(group.blocks, _MOST_BLOCKS)
            error = rng.standard_normal((drawn, len(realisations)))
            error = realisations.correlated(error, "cost", self.of_class)
            quantity_error = rng.standard_normal(len(realisations))
            quantity = group.quantity.values[0] * scatter(group.quantity, quantity_error, rng)
            narrowing = np.sqrt(1 - realisations.cost.own * (1 - drawn / group.blocks))
            cost, days = (
                quantity * self._median(own, realisations, group.demand_source) * _sampled(own, error, narrowing, rng)
                if own
                else 0.0
                for own in (self.cost, self.time)
            )
            by_story[group.story] = by_story.get(group.story, 0.0) + cost
            time = time + days
            beyond = beyond + cost * (demand > self.cost.demands[-1])
        expected = self.moments(realisations) if controlled else None
        excess = {}
        if expected:
            excess = {story: cost - expected.by_story[story] for story, cost in by_story.items()}
        return Outcome(by_story, time, SampledCost(beyond), expected, excess)

    def moments(self, realisations: Realisations) -> Moments:
        by_story: dict[int | None, Any] = {}
        first, second = scatter_moments(self.cost.scatter)
        relative = max(second / first**2 - 1, 0)
        zero = np.zeros((1, len(realisations)))
        variance, total, squares = zero, zero, zero
        for group in self.groups:
            size, size_square = scatter_moments(group.quantity)
            mean = group.quantity.values[0] * size * first * self._median(self.cost, realisations, group.demand_source)
            by_story[group.story] = by_story.get(group.story, 0.0) + mean
            relative_square = (1 + relative / group.blocks) * size_square / size**2
            variance = variance + mean**2 * (relative_square - 1)
            total = total + mean * np.sqrt(relative)
            squares = squares + mean**2 * relative / group.blocks
        return Moments(by_story, variance, Loadings(zero, zero), Loadings(total, squares))


def _sampled(function: LossFunction, error: Array, narrowing: float, rng: np.random.Generator) -> Array:
    mean = scatter_moments(function.scatter)[0]
    return mean + narrowing * (scatter(function.scatter, error, rng).mean(axis=0) - mean)
