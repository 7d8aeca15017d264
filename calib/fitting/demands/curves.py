"""A demand model's fragilities in intensity, each as a lognormal in every draw, with the classical estimates."""

import numpy as np
from scipy.special import ndtr, ndtri

from calib.arrays import Array
from calib.fitting.fragility import maximum_likelihood
from calib.fitting.posterior.problem import Problem
from calib.models.demands import DemandModel
from calib.models.posterior import Posterior
from calib.models.statistics import predictive_lognormal, summarise
from calib.results.fit import ClassicalFit, DamageState

_LEAST_SLOPE, _FARTHEST = 0.01, 30.0


def with_lognormals(model: DemandModel, drawn: Posterior) -> Posterior:
    """Fills in the curves' log medians and βs. A separate collapse's are there already."""
    own = model.parameters(drawn)
    log_median = own.log_median.copy()
    beta = own.beta.copy()
    for curve in range(len(model.states if model.is_separate else model.curves)):
        if model.is_power_law and not model.is_separate:
            # Cornell et al. 2002.
            intercept, slope = model.coefficients(drawn, 0).T
            slope = np.maximum(slope, _LEAST_SLOPE)
            if curve < len(model.states):
                threshold, capacity_beta = model.thresholds[curve], model.capacity_beta
            else:
                threshold = model.limit or np.inf
                capacity_beta = 0.0
            log_median[:, curve] = np.clip((np.log(threshold) - intercept) / slope, -_FARTHEST, _FARTHEST)
            beta[:, curve] = np.hypot(model.scatter(1.0, drawn), capacity_beta) / slope
        else:
            low, log_median[:, curve], high = _crossings(model, drawn, curve)
            beta[:, curve] = np.maximum((high - low) / 2, 1e-3)
    return own._replace(log_median=log_median, beta=beta).packed(drawn)


def _crossings(model: DemandModel, drawn: Posterior, curve: int) -> list[Array]:
    """The log intensities at which each draw's curve first reaches 16, 50 and 84 %."""
    least, greatest = np.log(model.span)
    outer = np.array([0.3, 0.7, 1.5, 3, 6, 12])
    grid = np.concatenate([least - outer[::-1], np.linspace(least, greatest, 60), greatest + outer])
    chance = np.maximum.accumulate(model.probability(np.exp(grid)[:, None], drawn, curve))
    score = ndtri(np.clip(chance, ndtr(-8), ndtr(8)))
    each = np.arange(len(drawn))
    found = []
    for level in (-1, 0, 1):
        above = np.clip((score < level).sum(axis=0), 1, len(grid) - 1)
        before, after = score[above - 1, each], score[above, each]
        share = np.clip((level - before) / np.maximum(after - before, 1e-12), 0, 1)
        found.append(grid[above - 1] + share * np.diff(grid)[above - 1])
    return found


def classical_draw(model: DemandModel, problem: Problem, collapse: ClassicalFit | None) -> Posterior | None:
    """Least squares or, with censored analyses, maximum likelihood. Groups are ignored, as is usual."""
    if (
        not problem.is_linear
        or model.equation.scatter_terms
        or (model.is_separate and not (collapse and collapse["beta"]))
    ):
        return None
    if problem.exact.all():
        theta = np.linalg.lstsq(problem.upper.x, problem.upper.value)[0]
        misfit = problem.upper.value - problem.upper.x @ theta
        scatter = np.sqrt(misfit @ misfit / (len(misfit) - len(theta)))
    elif (estimate := maximum_likelihood(problem)) is not None:
        theta, scatter = estimate[0], estimate[1][0]
    else:
        return None
    one = model.draws.take([0])
    own = model.parameters(one)
    own.coefficients[0, 0], own.scatter[0, 0] = theta, scatter
    if collapse:
        own.log_median[0, -1] = np.log(collapse["median"] or 1)
        own.beta[0, -1] = collapse["beta"]
    return with_lognormals(model, own.packed(one))


def describe_curves(model: DemandModel, classical: Posterior | None) -> list[DamageState]:
    curves: list[DamageState] = []
    drawn = model.parameters(model.draws)
    estimate = None if classical is None else model.parameters(classical)
    for at, name in enumerate(model.curves):
        centre, beta = drawn.log_median[:, at], drawn.beta[:, at]
        median, beta_total = predictive_lognormal(centre, beta)
        curves.append(
            {
                "name": name,
                "median": summarise(np.exp(centre)),
                "beta": summarise(beta),
                "predictive_median": median,
                "beta_total": beta_total,
                "classical": {
                    "median": None if estimate is None else float(np.exp(estimate.log_median[0, at])),
                    "beta": None if estimate is None else float(estimate.beta[0, at]),
                },
                "lognormal_gap": model.lognormal_gap(at, median, beta_total),
            }
        )
        if at < len(model.states):
            curves[-1]["threshold"] = model.thresholds[at]
    return curves
