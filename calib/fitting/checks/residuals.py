"""Where each observation falls in the fitted distribution."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from calib.arrays import Array, log_between
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers import Sample


def level_columns(problem: Problem) -> Array:
    """For each interval and group, its column among the sampled effects."""
    return problem.levels + np.cumsum(problem.level_counts) - problem.level_counts


def fitted_scores(problem: Problem, sample: Sample) -> tuple[Array, Array]:
    """The standard scores of each interval's ends at the posterior mean, its groups' effects included."""
    posterior = sample.posterior
    shift = 0.0 if sample.effects is None else sample.effects.mean(axis=0)[level_columns(problem)].sum(axis=1)
    theta, sigma = posterior.theta.mean(axis=0), np.median(posterior.sigma, axis=0)
    return problem.lower.scores(theta, sigma, shift), problem.upper.scores(theta, sigma, shift)


def quantile_residuals(low: Array, high: Array, exact: Array, rng: np.random.Generator) -> Array:
    """The score itself for an exact value, a random point of an interval otherwise (Dunn and Smyth 1996)."""
    flip = np.where(low > -high, -1.0, 1.0)
    bottom, top = np.minimum(flip * low, flip * high), np.maximum(flip * low, flip * high)
    inside = np.log(rng.uniform(size=len(low))) + log_between(bottom, top)
    return np.where(exact, high, flip * ndtri_exp(np.logaddexp(log_ndtr(bottom), inside)))


def pointwise(low: Array, high: Array, exact: Array, sigma: Array) -> Array:
    """The log likelihood of one observation of each interval, but for a constant on exact values."""
    return np.where(exact, -0.5 * high**2 - np.log(sigma), log_between(low, high))
