"""A building's expected loss under many epistemic draws, by quadrature.

It adds up the components, so it has no sampling noise, and its cost is linear in their number. What does not add up is
only approximated: the cap, economy of scale, surge, and how irreparable drift goes with damage. A method corrects for
those from a few draws of its own.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from calib.arrays import Array, latin_normals, log_interpolation, normal_grid
from calib.loss.building.building import Building, Component
from calib.loss.building.hazard import Cells
from calib.loss.building.realisations import Edges, Realisations, Units
from calib.loss.moments.conditional import capped
from calib.loss.moments.integration import annual_levels
from calib.loss.moments.marginals import Marginals
from calib.models.posterior import Posterior
from calib.parallel import stream

_NODES = 63  # for what depends on all the demands together
_REPAIR_COV = 0.35  # a guess, so that the cap sets in gradually; a method's correction mends it
_NEAR_CAP = 0.2  # a repair under this share of the cap is not cut by it


class Expected(NamedTuple):
    """The draws run along the last axis. The rows are the stripes, and then the branches of the hazard."""

    standing: Array  # the loss by repair and irreparable drift
    collapse: Array  # a probability, or an annual rate
    parts: Array  # of `standing` on the mean hazard: each component, and then irreparable drift


@dataclass(frozen=True)
class Quadrature:
    building: Building
    edges: Edges = field(default_factory=Edges)
    rough: bool = True
    _weights: dict[Any, Any] = field(default_factory=dict)

    @cached_property
    def levels(self) -> Array:
        return annual_levels(self.building)

    @cached_property
    def cells(self) -> Cells:
        """Without a hazard, the stripes count alike."""
        im = self.building.demands.im
        alike = np.full((1, len(im)), 1 / len(im))
        return self.building.cells(coarse=True) or Cells(im, alike, np.ones(1))

    @cached_property
    def centre(self) -> list[Posterior]:
        return [model.posterior.median().take((slice(None), None)) for model in self.building.models]

    @cached_property
    def _at_centre(self) -> list[Array]:
        marginals = self._marginals(self.centre, ())
        return [marginals.average(own, partial(self._costs, own)) for own in self.building.components]

    def _marginals(self, draws: Sequence[Posterior], effects: Sequence[Array]) -> Marginals:
        weights = {} if self.building.demands.uncertainty else self._weights
        return Marginals(
            self.building, self.levels, draws, effects, self.rough, self.edges, if_repaired=True, weights=weights
        )

    def _costs(self, component: Component, realisations: Realisations, units: Units) -> Array:
        """The mean, and for surge the mean square."""
        mean, variance = component.cost_if_alike(realisations, units)
        square = mean**2 + variance
        if np.any(variance):
            near = square > (_NEAR_CAP * self.building.binding_cap) ** 2
            mean[near], square[near] = capped(mean[near], variance[near], self.building.binding_cap)
        return np.stack([mean, square]) if self.building.surge else mean[None]

    def under(self, draws: Sequence[Posterior], effects: Sequence[Array], varying: Collection[int]) -> Expected:
        """Each of `draws` is (draws, 1), or the `centre` if it is not `varying`."""
        building = self.building
        marginals = self._marginals(draws, effects)
        demands = building.demands
        count = max((len(own) for own in draws), default=1)
        fit_varies = demands.uncertainty and demands.uncertainty.index in varying
        error_varies = demands.error and demands.error.model in varying
        costs = []
        for at, own in enumerate(building.components):
            if fit_varies or error_varies or own.models.intersection(varying):
                costs.append(marginals.average(own, partial(self._costs, own)))
            else:
                costs.append(self._at_centre[at])
        raw = sum((own[:, 0] for own in costs), np.zeros((len(self.levels), 1)))
        repair = raw * self._surge(costs, draws, effects)
        near = repair > _NEAR_CAP * building.binding_cap
        variance = (_REPAIR_COV * repair[near]) ** 2
        repair[near], _ = capped(repair[near], variance, building.binding_cap)
        on_demands, irreparable = self._lost(draws, effects)

        im = np.append(demands.im, self.cells.im)
        between = log_interpolation(im, self.levels)
        counts = building.counts(im)[:, None]

        def at_each(values: Array) -> Array:
            return np.exp(between @ np.log(values + 1e-100)) if values.any() else np.zeros((1, 1))

        collapse = building.collapse_at(im, draws, effects).T
        collapse = collapse + (1 - collapse) * at_each(on_demands) * counts
        stands = (1 - collapse) * counts
        lost = stands * at_each(irreparable * building.replacement_cost)
        repaired = stands * at_each(repair * (1 - irreparable))

        def rows(values: Array) -> Array:
            stripes, cells = np.split(values, [len(demands.im)])
            found = np.vstack([stripes, self.cells.rates @ cells])
            return np.broadcast_to(found, (len(found), count))

        rate = np.append(0 * demands.im, self.cells.mean)
        by_level = (between.T * rate) @ repaired / (raw + 1e-100)
        parts = [*((by_level * own[:, 0]).sum(axis=0) for own in costs), rate @ lost]
        by_part = np.array([np.broadcast_to(own, count) for own in parts])
        return Expected(rows(repaired + lost), rows(collapse), by_part)

    def _surge(self, costs: list[Array], draws: Sequence[Posterior], effects: Sequence[Array]) -> Any:
        """The factor on a repair of the size that causes most of the loss, (levels, draws)."""
        if not (self.building.surge and costs):
            return 1.0
        typical: Any = sum(own[:, 1] / (own[:, 0] + 1e-100) for own in costs)
        realisations = Realisations(self.levels, np.empty((0, len(self.levels))), draws, effects=effects)
        return self.building.surge.moments(realisations, typical.T)[0].T

    def _lost(self, draws: Sequence[Posterior], effects: Sequence[Array]) -> tuple[Array, Array]:
        """The chance that the demands bring it down, and that it is irreparable if they do not. (levels, draws)."""
        building = self.building
        none = np.zeros((len(self.levels), 1))
        if not (building.irreparable or building.collapse.causes):
            return none, none
        nodes, weights = self._joint_rule
        found = []
        for level in self.levels:
            realisations = building.realisations(np.full(len(nodes), level), nodes, draws, effects=effects)
            collapse = building.collapse.on_demands(realisations)
            irreparable: Array | float = 0.0
            if building.irreparable:
                irreparable = building.irreparable.rough_probability(realisations.log_demand)
            stands = (1 - collapse) @ weights
            both = collapse @ weights, ((1 - collapse) * irreparable) @ weights / np.maximum(stands, 1e-100)
            found.append(np.broadcast_arrays(*both))
        chances = np.clip(found, 0, 1)
        return chances[:, 0], chances[:, 1]

    @cached_property
    def _joint_rule(self) -> tuple[Array, Array]:
        """An even grid in the first factor, which explains the most, and even steps in a fixed order in the others."""
        first, weights = normal_grid(_NODES, 4.5)
        others = latin_normals(stream(0, "joint"), (self.building.demands.factors - 1, _NODES)).T
        others = others - weights @ others - np.outer(first, weights * first @ others)
        return np.column_stack([first, others / np.sqrt(weights @ others**2)]), weights
