"""A building, ready for any method: its demands, components, and what makes it a total loss."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from calib.arrays import Array
from calib.loss.building.collapse import AnalysedCurve, Collapse, FittedCurve
from calib.loss.building.demands import Demands
from calib.loss.building.fitted_component import FittedComponent
from calib.loss.building.hazard import Cells, Hazard
from calib.loss.building.library_component import LibraryComponent
from calib.loss.building.loss_function import LossFunctionComponent
from calib.loss.building.prices import Surge
from calib.loss.building.realisations import Realisations, Sharing
from calib.loss.building.stated import Stated
from calib.loss.building.total_loss import Irreparable, Replacement
from calib.models.model import FittedModel
from calib.models.pairing import even_count, paired_draws
from calib.models.posterior import Posterior

Component = FittedComponent | LibraryComponent | LossFunctionComponent
_MANY_GROUPS = 24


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
    collapse: Collapse
    irreparable: Irreparable | None
    surge: Surge | None
    capacity: Sharing
    cost: Sharing
    losses: Array | None  # where the user wants the exceedance curve
    stated: Mapping[int, Stated] = field(default_factory=dict)  # the models that stand for [epistemic]

    @property
    def replacement_cost(self) -> float:
        return self.replacement.mean

    @property
    def cap(self) -> float:
        return self.replacement_cost if self.caps_repairs else 1e100

    @cached_property
    def binding_cap(self) -> float:
        """None where no repair can pass the cap, since a lognormal stand-in for the repair would still be cut by it."""
        greatest = 0.0
        for own in self.components:
            greatest += own.greatest_cost if isinstance(own, FittedComponent) else np.inf
        return self.cap if self.surge or greatest > self.cap * (1 + 1e-9) else 1e100

    @property
    def has_time(self) -> bool:
        return any(component.has_time for component in self.components)

    @property
    def structural_models(self) -> set[int]:
        """Those that set the demands or collapse, and so act on every component's loss."""
        found = {own.index for own in [self.demands.uncertainty] if own}
        found |= {own.model for own in (self.demands.error, self.collapse.error) if own}
        if isinstance(curve := self.collapse.curve, AnalysedCurve):
            found.add(curve.index)
        elif isinstance(curve, FittedCurve):
            found.add(curve.use.index)
        for cause in self.collapse.causes:
            if isinstance(cause, LibraryComponent):
                found |= cause.models
        return found

    @property
    def is_costly_by_draw(self) -> bool:
        """Many groups of units differ from one epistemic draw to the next, so a method takes fewer draws."""
        every = self.demands.uncertainty or self.demands.error
        varying = [own for own in self.components if every or own.models]
        return sum(len(own.demand_sources) for own in varying) > _MANY_GROUPS

    def without_components(self) -> "Building":
        return replace(self, components=(), surge=None)

    def at_losses(self, losses: Array) -> "Building":
        return replace(self, losses=losses)

    @property
    def variables(self) -> int:
        """The demands' factors, and then the effects."""
        return self.demands.factors + len(self.effects)

    def cells(self, tails: bool = True, coarse: bool = False) -> Cells | None:
        """A collapse fragility is known beyond the levels of the demands, so it takes the whole hazard curve."""
        first, last = self.demands.im[[0, -1]]
        tails = tails and self.collapse.curve is not None
        return self.hazard.cells(first, last, tails, coarse) if self.hazard else None

    def counts(self, im: Array) -> Array:
        """Whether any damage short of collapse counts at these intensities."""
        return im >= self.demands.im[0] * (1 - 1e-9)

    def realisations(self, im: Array, normals: Array, draws: Sequence[Posterior], **settings: Any) -> Realisations:
        """`normals` are (samples, variables), or the demands' factors alone."""
        held = np.clip(im, *self.demands.im[[0, -1]])
        factors = self.demands.factors
        settings.setdefault("effects", list(normals.T[factors:, None]))
        log_demand = self.demands.log_values(held, normals, draws)
        return Realisations(held, log_demand, draws, capacity=self.capacity, cost=self.cost, site_im=im, **settings)

    def collapse_probability(self, realisations: Realisations) -> Array:
        im = realisations.im if realisations.site_im is None else realisations.site_im
        chance = self.collapse.on_intensity(realisations, im, self.demands)
        if self.collapse.causes:
            chance = chance + (1 - chance) * self.collapse.on_demands(realisations) * self.counts(im)
        return chance

    @cached_property
    def _mean_on_demands(self) -> tuple[Array, Array]:
        """Log intensities, and the chance that the demands bring down a building that the curve leaves standing."""
        im = self.demands.im
        factors = self.demands.factors
        stated = sorted(self.structural_models & self.stated.keys())
        nodes, weights = self.demands.rule(factors + len(stated), 4096)
        levels = np.unique(np.append(im, np.geomspace(im[0], im[-1], 120)))
        scattered = np.arange(len(nodes))[None] * 7919  # a prime stride spreads them over the chains
        draws = [model.posterior.take(scattered % len(model.posterior)) for model in self.models]
        # A stated error can matter as much as a demand's own scatter, so it is a variable of the rule.
        for at, normals in zip(stated, nodes.T[factors:], strict=True):
            draws[at] = replace(draws[at], theta=normals[None, :, None])
        of_demands = nodes[:, :factors]
        each = (self.realisations(np.full(len(nodes), level), of_demands, draws) for level in levels)
        chances = []
        for own in each:
            standing = weights * np.maximum(1 - self.collapse.on_intensity(own, own.im, self.demands)[0], 1e-12)
            chances.append(self.collapse.on_demands(own)[0] @ standing / standing.sum())
        return np.log(levels), np.array(chances)

    def outcomes(self, realisations: Realisations) -> Outcomes:
        collapse = self.collapse_probability(realisations)
        standing = 1 - collapse
        if realisations.site_im is not None:
            standing = standing * self.counts(realisations.site_im)
        irreparable = standing * (self.irreparable.probability(realisations.log_demand) if self.irreparable else 0.0)
        return Outcomes(standing - irreparable, irreparable, collapse)

    def collapse_at(self, im: Array, draws: Sequence[Posterior], effects: Sequence[Array] = ()) -> Array:
        """(draws, intensities), by the curve alone."""
        realisations = Realisations(im, np.empty((0, len(im))), draws, effects=effects)
        return self.collapse.on_intensity(realisations, im, self.demands)

    def mean_collapse(self, im: Array) -> Array:
        """The predictive probability of collapse at each intensity."""
        return self.with_causes(im, self.mean_on_curve(im))

    def mean_on_curve(self, im: Array) -> Array:
        """The same by the curve alone. It takes every draw, since a few can own a rate."""
        posteriors = [model.posterior for model in self.models]
        count = even_count([posteriors[at] for at in self.structural_models])
        draws = []
        for at, posterior in enumerate(posteriors):
            chosen = paired_draws(posterior, at, count, 0)
            draws.append(posterior.take(chosen[:, None]))
        parts = np.array_split(im, 1 + len(im) // 32)
        return np.concatenate([self.collapse_at(some, draws).mean(axis=0) for some in parts])

    def with_causes(self, im: Array, chance: Array) -> Array:
        """Adds to the curve's `chance` of collapse the mean one that the demands cause."""
        if self.collapse.causes:
            on_demands = np.interp(np.log(im), *self._mean_on_demands)
            chance = chance + (1 - chance) * on_demands * self.counts(im)
        return chance

    @cached_property
    def collapse_by_cell(self) -> Array:
        """That probability in each of `cells()`."""
        cells = self.cells()
        assert cells is not None
        return self.mean_collapse(cells.im)
