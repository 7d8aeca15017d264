"""A building, ready for any method: its demands, components, and what makes it a total loss."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from calib.arrays import Array
from calib.loss.building.applied_model import AppliedModel
from calib.loss.building.demand_doubt import FittedDemands
from calib.loss.building.demands import Demands
from calib.loss.building.fitted_component import FittedComponent
from calib.loss.building.hazard import Cells, Hazard
from calib.loss.building.library_component import LibraryComponent
from calib.loss.building.loss_function import LossFunctionComponent
from calib.loss.building.prices import Lognormal, Surge
from calib.loss.building.realisations import Realisations, Sharing
from calib.loss.building.total_loss import CollapseOnDemand, Irreparable, Replacement
from calib.models.model import FittedModel
from calib.models.posterior import Posterior

Component = FittedComponent | LibraryComponent | LossFunctionComponent


class BuildingEffect(NamedTuple):
    """A standard normal variable that is drawn once for the building, and is the same in every earthquake."""

    model: int
    groups: tuple[str, ...]
    levels: tuple[str, ...] = ()  # where they are fitted, the variable is what those rows left unknown


class Outcomes(NamedTuple):
    """The probabilities of the three things that can become of a building. Under the first level, only collapse."""

    repaired: Array
    irreparable: Array
    collapse: Array


@dataclass(frozen=True, kw_only=True)
class Building:
    replacement: Replacement
    replacement_time: Replacement | None
    caps_repairs: bool  # at the replacement's mean cost and time
    demands: Demands
    hazard: Hazard | None
    components: tuple[Component, ...]
    models: tuple[FittedModel, ...]
    effects: tuple[BuildingEffect, ...]
    collapse: Lognormal | AppliedModel | FittedDemands | None
    collapse_log_unit: float  # of the collapse model's demand, in the unit of intensity
    collapse_causes: tuple[CollapseOnDemand | LibraryComponent, ...]  # those that depend on the demands
    irreparable: Irreparable | None
    surge: Surge | None
    capacity: Sharing
    cost: Sharing
    losses: Array | None  # where the user wants the exceedance curve

    @property
    def replacement_cost(self) -> float:
        return self.replacement.mean

    @property
    def cap(self) -> float:
        return self.replacement_cost if self.caps_repairs else 1e100

    @property
    def has_time(self) -> bool:
        return any(component.has_time for component in self.components)

    def without_components(self) -> "Building":
        return replace(self, components=(), surge=None)

    def at_losses(self, losses: Array) -> "Building":
        return replace(self, losses=losses)

    @property
    def variables(self) -> int:
        """The demands' factors, and then the effects."""
        return self.demands.factors + len(self.effects)

    def cells(self, tails: bool = True) -> Cells | None:
        """A collapse fragility is known beyond the levels of the demands, so it takes the whole hazard curve."""
        first, last = self.demands.im[[0, -1]]
        return self.hazard.cells(first, last, tails and self.collapse is not None) if self.hazard else None

    def counts(self, im: Array) -> Array:
        """Whether any damage short of collapse counts at these intensities."""
        return im >= self.demands.im[0] * (1 - 1e-9)

    def realisations(self, im: Array, normals: Array, draws: Sequence[Posterior], **settings: Any) -> Realisations:
        """`normals` are (samples, variables), or the demands' factors alone."""
        held, factors = np.clip(im, *self.demands.im[[0, -1]]), self.demands.factors
        settings.setdefault("effects", list(normals.T[factors:, None]))
        log_demand = self.demands.log_values(held, normals, draws)
        return Realisations(held, log_demand, draws, capacity=self.capacity, cost=self.cost, site_im=im, **settings)

    def collapse_probability(self, realisations: Realisations) -> Array:
        im = realisations.im if realisations.site_im is None else realisations.site_im
        chance = self._on_intensity(realisations, im)
        if self.collapse_causes:
            given = len(realisations.log_demand)
            own = self._on_demands(realisations) if given else np.interp(np.log(im), *self._mean_on_demands)
            chance = chance + (1 - chance) * own * self.counts(im)
        return chance

    def _on_demands(self, realisations: Realisations) -> Array:
        standing: Any = 1.0
        for cause in self.collapse_causes:
            standing = standing * (1 - cause.collapse_probability(realisations))
        return 1 - standing

    @cached_property
    def _mean_on_demands(self) -> tuple[Array, Array]:
        """Log intensities, and that probability over the demands and the parameters at each."""
        im, (nodes, weights) = self.demands.im, self.demands.rule(self.demands.factors, 4096)
        levels = np.unique(np.append(im, np.geomspace(im[0], im[-1], 120)))
        draws = [
            model.posterior.take(np.arange(len(nodes))[None] * 7919 % len(model.posterior)) for model in self.models
        ]
        chances = [self._on_demands(self.realisations(np.full(len(nodes), level), nodes, draws)) for level in levels]
        return np.log(levels), np.vstack(chances) @ weights

    def _on_intensity(self, realisations: Realisations, im: Array) -> Array:
        if isinstance(self.collapse, FittedDemands):
            return self.collapse.collapse_probability(im, realisations.draws[self.collapse.index])
        if isinstance(self.collapse, AppliedModel):
            return ndtr(self.collapse.scores(realisations, {"im": im}, np.log(im) - self.collapse_log_unit)[-1])
        if self.collapse is not None:
            return ndtr(np.log(im / self.collapse.median) / max(self.collapse.beta, 1e-12))[None]
        if self.demands.collapsed is not None:
            return self.demands.between(realisations.im, self.demands.collapsed)[None]
        return np.zeros((1, len(realisations)))

    def outcomes(self, realisations: Realisations) -> Outcomes:
        collapse = self.collapse_probability(realisations)
        standing = (1 - collapse) * (True if realisations.site_im is None else self.counts(realisations.site_im))
        irreparable = standing * (self.irreparable.probability(realisations.log_demand) if self.irreparable else 0.0)
        return Outcomes(standing - irreparable, irreparable, collapse)

    def collapse_at(self, im: Array, draws: Sequence[Posterior], effects: Sequence[Array] = ()) -> Array:
        """(draws, intensities)."""
        return self.collapse_probability(Realisations(im, np.empty((0, len(im))), draws, effects=effects))

    def mean_collapse(self, im: Array) -> Array:
        """The predictive probability of collapse at each intensity. It takes every draw, since a few can own a rate."""
        draws = [model.posterior.take((slice(None), None)) for model in self.models]
        return np.concatenate(
            [self.collapse_at(some, draws).mean(axis=0) for some in np.array_split(im, 1 + len(im) // 32)]
        )

    @cached_property
    def collapse_by_cell(self) -> Array:
        """That probability in each of `cells()`."""
        cells = self.cells()
        assert cells is not None
        return self.mean_collapse(cells.im)
