"""A building, ready for any method: its demands, components, and what makes it a total loss."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from calib.arrays import Array
from calib.loss.building.applied_model import AppliedModel
from calib.loss.building.demands import Demands
from calib.loss.building.fitted_component import FittedComponent
from calib.loss.building.hazard import Cells, Hazard
from calib.loss.building.library_component import LibraryComponent
from calib.loss.building.prices import Lognormal, Surge
from calib.loss.building.realisations import Realisations, Sharing
from calib.models.model import FittedModel
from calib.models.posterior import Posterior

Component = FittedComponent | LibraryComponent

RESIDUAL_BETA = 0.2  # FEMA P-58's scatter of residual drift given peak drift, as pelicun applies it


@dataclass(frozen=True)
class Irreparable:
    """Each story and direction has its own capacity for residual drift; any one can condemn the building."""

    median: float
    beta: float
    yield_drift: float | None  # None where the columns are residual drifts already
    columns: tuple[int, ...]

    def probability(self, log_demand: Array) -> Array:
        drift, beta = np.exp(log_demand[list(self.columns)]), self.beta
        if self.yield_drift is not None:
            # FEMA P-58, Volume 1, Section 5.4.
            past = drift - self.yield_drift
            drift = np.where(drift < 4 * self.yield_drift, 0.3 * past, drift - 3 * self.yield_drift)
            beta = float(np.hypot(beta, RESIDUAL_BETA))
        return 1 - ndtr(-np.log(np.maximum(drift, 1e-300) / self.median) / beta).prod(axis=0)


class Outcomes(NamedTuple):
    """The probabilities of the three things that can become of a building."""

    repaired: Array
    irreparable: Array
    collapse: Array


@dataclass(frozen=True, kw_only=True)
class Building:
    replacement_cost: float
    replacement_time: float | None
    demands: Demands
    hazard: Hazard | None
    components: tuple[Component, ...]
    models: tuple[FittedModel, ...]
    collapse: Lognormal | AppliedModel | None
    collapse_log_unit: float  # of the collapse model's demand, in the unit of intensity
    irreparable: Irreparable | None
    surge: Surge | None
    capacity: Sharing
    cost: Sharing
    losses: Array | None  # where the user wants the exceedance curve

    @property
    def has_time(self) -> bool:
        return any(component.has_time for component in self.components)

    def without_components(self) -> "Building":
        return replace(self, components=(), surge=None)

    def at_losses(self, losses: Array) -> "Building":
        return replace(self, losses=losses)

    def cells(self) -> Cells | None:
        return self.hazard.cells(self.demands.im[0], self.demands.im[-1]) if self.hazard else None

    def realisations(self, im: Array, normals: Array, draws: Sequence[Posterior], **settings: Any) -> Realisations:
        return Realisations(
            im,
            self.demands.log_values(im, normals),
            draws,
            capacity=self.capacity,
            cost=self.cost,
            **settings,
        )

    def collapse_probability(self, realisations: Realisations) -> Array:
        if isinstance(self.collapse, AppliedModel):
            return ndtr(
                self.collapse.scores(
                    realisations, {"im": realisations.im}, np.log(realisations.im) - self.collapse_log_unit
                )[-1]
            )
        if self.collapse is not None:
            return ndtr(np.log(realisations.im / self.collapse.median) / max(self.collapse.beta, 1e-12))[None]
        if self.demands.collapsed is not None:
            return self.demands.between(realisations.im, self.demands.collapsed)[None]
        return np.zeros((1, len(realisations)))

    def outcomes(self, realisations: Realisations) -> Outcomes:
        collapse = self.collapse_probability(realisations)
        irreparable = (1 - collapse) * (
            self.irreparable.probability(realisations.log_demand) if self.irreparable else 0.0
        )
        return Outcomes(1 - collapse - irreparable, irreparable, collapse)

    def mean_collapse(self, im: Array) -> Array:
        """The predictive probability of collapse at each intensity."""
        draws = [model.posterior.thinned(4000).take((slice(None), None)) for model in self.models]
        return self.collapse_probability(Realisations(im, np.empty((0, len(im))), draws)).mean(axis=0)
