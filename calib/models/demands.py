"""Demands as a function of intensity: several log regressions with joint draws, and the fragilities that follow.

In every method `im` broadcasts against the draws, which are some of `DemandModel.draws`.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from calib.arrays import Array
from calib.models.equation import Equation
from calib.models.posterior import Posterior

_STEP = 0.05  # in log intensity, for the slope at either end of the range


class DemandParameters(NamedTuple):
    """A demand model's draws by name. They are saved, and sampled in a loss, as one θ and one σ in this order."""

    log_median: Array  # (..., curves), of each curve in intensity
    beta: Array
    coefficients: Array  # (..., demands, terms)
    scatter: Array  # (..., demands), with the groups'
    share: Array | None = None  # of the first demand's variance, that scatter terms act on

    def packed(self, like: Posterior) -> Posterior:
        theta = [self.log_median, self.coefficients.reshape(len(like), -1)]
        if self.share is not None:
            theta.append(self.share)
        sigma = np.column_stack([self.beta, self.scatter])
        return replace(like, theta=np.column_stack(theta), sigma=sigma, tau=np.empty((len(like), 0)))


@dataclass(frozen=True)
class DemandModel:
    """`parameters` reads its `draws`."""

    equation: Equation
    intensity: str
    span: tuple[float, float]  # of the intensities analysed
    names: tuple[str, ...]
    correlation: Array  # of the residuals
    states: tuple[str, ...]
    capacity_beta: float
    thresholds: tuple[float, ...]
    limit: float | None  # the first demand past which an analysis has collapsed
    is_separate: bool  # collapse has a curve of its own, and the regressions are of buildings that stand
    draws: Posterior

    @property
    def curves(self) -> tuple[str, ...]:
        return (*self.states, "collapse") if self.has_collapse else self.states

    @property
    def has_collapse(self) -> bool:
        return self.is_separate or self.limit is not None

    @property
    def is_power_law(self) -> bool:
        return len(self.equation.terms) == 2 and not self.equation.scatter_terms

    def parameters(self, drawn: Posterior) -> DemandParameters:
        curves = len(self.curves)
        shape = (len(self.names), len(self.equation.terms))
        end = curves + shape[0] * shape[1]
        return DemandParameters(
            log_median=drawn.theta[..., :curves],
            beta=drawn.sigma[..., :curves],
            coefficients=drawn.theta[..., curves:end].reshape(*drawn.theta.shape[:-1], *shape),
            scatter=drawn.sigma[..., curves:],
            share=None if drawn.gamma is None else drawn.theta[..., end],
        )

    def coefficients(self, drawn: Posterior, demand: int) -> Array:
        return self.parameters(drawn).coefficients[..., demand, :]

    def collapse_curve(self, drawn: Posterior) -> tuple[Array, Array]:
        """Its log median and β."""
        own = self.parameters(drawn)
        return own.log_median[..., -1], own.beta[..., -1]

    def location(self, im: Any, drawn: Posterior, demand: int = 0) -> Array:
        """The log median. A curved one goes on in a straight line beyond the analyses, and does not turn back."""
        own = replace(drawn, theta=self.coefficients(drawn, demand))

        def at(level: Any) -> Array:
            return self.equation.location({self.intensity: np.asarray(level, dtype=float)}, own)

        if len(self.equation.terms) == 2:
            return at(im)
        held = np.clip(im, *self.span)
        beyond = np.log(im / held)
        here = at(held)
        if not beyond.any():
            return here
        inward = -_STEP * np.sign(beyond)
        slope = (at(held * np.exp(inward)) - here) * np.sign(inward) / _STEP
        return here + beyond * np.maximum(slope, 0)

    def scatter(self, im: Any, drawn: Posterior, demand: int = 0) -> Array:
        own = self.parameters(drawn)
        whole = own.scatter[..., demand]
        if own.share is None:
            return whole
        factor = self.equation.scatter_factor({self.intensity: np.clip(im, *self.span)}, drawn)
        return whole * np.sqrt(1 + np.clip(own.share, 0, 1) * (factor**2 - 1))

    def _passes(self, im: Any, drawn: Posterior, threshold: float, beta: float) -> Array:
        margin = self.location(im, drawn) - np.log(threshold)
        return ndtr(margin / np.hypot(self.scatter(im, drawn), beta))

    def collapse_probability(self, im: Any, drawn: Posterior) -> Array:
        if self.is_separate:
            log_median, beta = self.collapse_curve(drawn)
            return ndtr((np.log(im) - log_median) / beta)
        return self._passes(im, drawn, self.limit or np.inf, 0.0)

    def probability(self, im: Any, drawn: Posterior, curve: int) -> Array:
        """Of reaching one of `curves`. A building that collapses has reached every state (Jalayer et al. 2017)."""
        if curve == len(self.states):
            return self.collapse_probability(im, drawn)
        passes = self._passes(im, drawn, self.thresholds[curve], self.capacity_beta)
        if not self.is_separate:
            return passes
        return passes + (1 - passes) * self.collapse_probability(im, drawn)

    def lognormal_gap(self, curve: int, median: float, beta: float) -> float:
        """The most that the predictive curve departs from this lognormal, in probability."""
        z = np.linspace(-3, 3, 61)
        im = median * np.exp(np.clip(z * beta, -30, 30))
        mean_curve = self.probability(im[:, None], self.draws.thinned(2000), curve).mean(axis=1)
        return float(np.abs(mean_curve - ndtr(z)).max())
