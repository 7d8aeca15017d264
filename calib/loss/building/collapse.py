"""Everything that brings a building down: a curve in intensity, and capacities that its demands may pass."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from calib.arrays import Array
from calib.exchange.distributions import Distribution
from calib.loss.building.applied_model import AppliedModel
from calib.loss.building.demands import Demands
from calib.loss.building.library_component import LibraryComponent
from calib.loss.building.realisations import Realisations
from calib.loss.building.stated import Shift
from calib.models.demands import DemandModel


@dataclass(frozen=True)
class StatedCurve:
    median: float
    beta: float

    def probability(self, realisations: Realisations, log_im: Array) -> Array:
        return np.atleast_2d(ndtr((log_im - np.log(self.median)) / max(self.beta, 1e-12)))


@dataclass(frozen=True)
class FittedCurve:
    """The last state of a fitted fragility."""

    use: AppliedModel
    log_unit: float  # of the model's demand, in the unit of intensity

    def probability(self, realisations: Realisations, log_im: Array) -> Array:
        scores = self.use.scores(realisations, {"im": np.exp(log_im)}, log_im - self.log_unit)
        return ndtr(scores[-1])


@dataclass(frozen=True)
class AnalysedCurve:
    """A demand model's own collapse, whatever other curves it has."""

    index: int  # among the building's models
    model: DemandModel
    im_factor: float  # from the building's intensity to the model's

    def probability(self, realisations: Realisations, log_im: Array) -> Array:
        return self.model.collapse_probability(np.exp(log_im) * self.im_factor, realisations.draws[self.index])


@dataclass(frozen=True)
class CollapseOnDemand:
    """Each location and direction of one type of demand has its own capacity."""

    capacity: Distribution
    columns: tuple[int, ...]

    def collapse_probability(self, realisations: Realisations) -> Array:
        standing = 1 - self.capacity.cdf(np.exp(realisations.log_demand[list(self.columns)]))
        return np.atleast_2d(1 - standing.prod(axis=0))


Curve = StatedCurve | FittedCurve | AnalysedCurve


@dataclass(frozen=True)
class Collapse:
    """The demands are those of a building that the curve left standing, so the `causes` act on what it leaves."""

    curve: Curve | None = None  # without one, the share of each stripe's analyses that collapsed
    causes: tuple[CollapseOnDemand | LibraryComponent, ...] = ()
    error: Shift | None = None  # lowers every capacity

    def on_intensity(self, realisations: Realisations, im: Array, demands: Demands) -> Array:
        """(draws, samples)."""
        log_im = np.log(im)
        if self.error:
            log_im = log_im + self.error.of(realisations.draws)
        if self.curve is not None:
            return self.curve.probability(realisations, log_im)
        if demands.collapsed is not None:
            return np.atleast_2d(np.interp(log_im, np.log(demands.im), demands.collapsed))
        return np.zeros((1, len(realisations)))

    def on_demands(self, realisations: Realisations) -> Array:
        if self.error and self.causes:
            logs = realisations.log_demand
            logs = logs if logs.ndim == 3 else logs[:, None]
            realisations = replace(realisations, log_demand=logs + self.error.of(realisations.draws), _seen={})
        standing: Any = np.ones((1, len(realisations)))
        for cause in self.causes:
            standing = standing * (1 - cause.collapse_probability(realisations))
        return 1 - standing
