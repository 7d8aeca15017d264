"""Adds up what some realisations cost a building that is repaired."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.loss.building.building import Building
from calib.loss.building.realisations import Realisations, SampledCost


@dataclass(frozen=True)
class Repairs:
    total: Array
    factor: Array  # surge and the cap
    control: Array | None  # the share of the excess to take off
    whole: SampledCost
    by_component: list[SampledCost]
    by_story: dict[int | None, SampledCost]
    time: Array
    beyond: list[SampledCost]
    square: Array | None  # of the total, in the mean, by conditional moments

    def controlled_cost(self, part: SampledCost) -> Array:
        """What is paid for a part, less its excess. That has the same mean, and far less noise where damage is rare."""
        paid = self.factor * part.cost
        return paid if self.control is None else paid - self.control * part.excess


def repair(building: Building, realisations: Realisations, controlled: bool) -> Repairs:
    """With `controlled`, the components' conditional means serve as a control variate."""
    by_story: dict[int | None, SampledCost] = {}
    by_component, beyond, moments = [], [], []
    time: Any = np.zeros((1, len(realisations)))
    for number, component in enumerate(building.components):
        outcome = component.simulate(realisations, realisations.rng(number), controlled)
        parts = {}
        for story, cost in outcome.by_story.items():
            parts[story] = SampledCost(cost, outcome.excess.get(story, 0.0))
        if outcome.expected:
            moments.append(outcome.expected)
        by_component.append(sum(parts.values(), SampledCost()))
        if not np.isfinite(by_component[-1].cost).all():
            raise InputError(
                f"the cost of '{component.name}' is not finite for some demands. Check its inputs and ranges."
            )
        beyond.append(outcome.beyond)
        time = time + outcome.time
        if not realisations.crossed:
            for story, part in parts.items():
                by_story[story] = by_story.get(story, SampledCost()) + part
    whole = sum(by_component, SampledCost(np.zeros((1, len(realisations)))))
    error = realisations.rng("surge").standard_normal(len(realisations))
    cap = building.cap

    def surge(cost: Array) -> Any:
        return building.surge.factor(realisations, cost, error) if building.surge else 1.0

    paid = np.minimum(whole.cost * surge(whole.cost), cap)
    control = None
    square = None
    if moments:
        mean: Any = sum(part.mean for part in moments)
        # Any share that ignores the sampled damage is unbiased. The best is what surge and the cap would leave of
        # a repair of the size that causes most of the loss, and none where the cap usually binds.
        variance = sum(part.variance for part in moments)
        typical = np.maximum(mean + variance / np.maximum(mean, 1e-100), 1e-100)
        left = np.minimum(surge(typical), cap / typical)
        control = left * np.maximum(1 - 2 * mean / cap, 0)
        square = left**2 * typical * mean
    factor = paid / np.maximum(whole.cost, 1e-300)
    return Repairs(paid, factor, control, whole, by_component, by_story, time, beyond, square)
