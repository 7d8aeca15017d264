"""Where each observation falls in the fitted distribution."""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from calib.arrays import Array, log_between
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers import Sample
from calib.models.equation import by_row
from calib.models.posterior import Posterior


def level_columns(problem: Problem) -> Array:
    """For each interval and group, its column among the sampled effects."""
    return problem.levels + np.cumsum(problem.level_counts) - problem.level_counts


def central(problem: Problem, posterior: Posterior) -> Posterior:
    """Draws whose median stands for the fit. No one point does where θ follows constants or λ in a curve."""
    if problem.is_linear:
        return replace(posterior.median(), theta=posterior.theta.mean(axis=0, keepdims=True))
    return posterior.thinned(int(np.clip(2_000_000 // len(problem.weight), 10, 200)))


def fitted_location(problem: Problem, posterior: Posterior) -> Array:
    location = problem.equation.location(by_row(problem.columns), central(problem, posterior))
    return np.broadcast_to(np.median(location, axis=-1), len(problem.weight))


def fitted_scores(problem: Problem, sample: Sample) -> tuple[Array, Array]:
    """The standard scores of each interval's ends at the centre of the posterior, its groups' effects included."""
    drawn = central(problem, sample.posterior)
    shift = np.zeros(len(problem.weight))
    if sample.effects is not None:
        shift = sample.effects.mean(axis=0, dtype=float)[level_columns(problem)].sum(axis=1)
    ends = zip(problem.margins(drawn), problem.sigmas(drawn), strict=True)
    low, high = (np.median((margin - shift[:, None]) / sigma, axis=1) for margin, sigma in ends)
    return low, high


def quantile_residuals(low: Array, high: Array, exact: Array, rng: np.random.Generator) -> Array:
    """The score itself for an exact value, a random point of an interval otherwise (Dunn and Smyth 1996)."""
    flip = np.where(low > -high, -1.0, 1.0)
    bottom = np.minimum(flip * low, flip * high)
    top = np.maximum(flip * low, flip * high)
    inside = np.log(rng.uniform(size=len(low))) + log_between(bottom, top)
    return np.where(exact, high, flip * ndtri_exp(np.logaddexp(log_ndtr(bottom), inside)))


def pointwise(low: Array, high: Array, exact: Array, sigma: Array) -> Array:
    """The log likelihood of one observation of each interval (first axis), but for a constant on exact values."""
    found = -0.5 * high**2 - np.log(sigma)
    found[~exact] = log_between(low[~exact], high[~exact])
    return found
