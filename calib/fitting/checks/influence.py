"""Influential specimens, by Pareto-smoothed importance sampling leave-one-out (Vehtari et al. 2017)."""

import warnings

import numpy as np
from scipy.special import logsumexp

from calib.arrays import Array
from calib.fitting.checks.residuals import level_columns, pointwise
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers import Sample

PARETO_LIMIT = 0.7
_SUSPECTS = 25


def pareto_k(problem: Problem, sample: Sample, unit: Array) -> dict[int, float]:
    """For the units (rows or specimens) whose likelihood varies most over the draws; no other can matter more."""
    from arviz_stats.base import array_stats

    draws = np.arange(len(sample.posterior))
    screen = _unit_likelihood(problem, sample, unit, draws[:: max(len(draws) // 50, 1)])
    suspects = np.unique(unit)[np.argsort(-screen.var(axis=0))[:_SUSPECTS]]
    own = np.isin(unit, suspects)
    values = _unit_likelihood(problem, sample, np.where(own, unit, -1), draws[:: max(len(draws) // 4000, 1)])
    found = {}
    for suspect, column in zip(np.sort(suspects).tolist(), values.T, strict=True):
        # Where leaving a unit out changes next to nothing, the tail cannot be fitted and is harmless.
        if column.std() > 0.3:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                try:
                    found[suspect] = float(array_stats.psislw(column)[1])
                except ValueError:
                    continue
    return found


def _unit_likelihood(problem: Problem, sample: Sample, unit: Array, draws: Array) -> Array:
    """(draws, units). A unit's own effect is integrated out, or every small specimen would look influential."""
    rows = np.flatnonzero(unit >= 0)
    rows = rows[np.argsort(unit[rows], kind="stable")]
    part, posterior = problem.take(rows), sample.posterior.take(draws)
    starts = np.flatnonzero(np.diff(unit[rows], prepend=-1))

    def total(shift: Array | float) -> Array:
        low, high = (side.scores(posterior.theta, posterior.sigma, shift) for side in (part.lower, part.upper))
        each = pointwise(low, high, part.exact, posterior.sigma[:, part.upper.scale])
        return np.add.reduceat(np.maximum(each, -1e6) * part.weight, starts, axis=1)

    if sample.effects is None or not problem.levels.shape[1]:
        return total(0.0)
    columns, finest = level_columns(problem)[rows], int(np.argmax(problem.level_counts))
    shift = sample.effects[draws][:, columns].sum(axis=2)
    if not np.array_equal(unit[rows], part.levels[:, finest]):
        return total(shift)
    own = columns[:, finest]
    shift -= sample.effects[draws][:, own]
    centre, width = sample.effects.mean(axis=0)[own], sample.effects.std(axis=0)[own]
    tau = posterior.tau[:, [finest]]
    # Nodes cover where the effect can be given this draw's τ, which may be far narrower than its posterior.
    pull = tau**2 / (tau**2 + width**2)
    nodes = [pull * centre + step * np.sqrt(pull) * width for step in np.linspace(-8, 8, 25)]
    values = [total(shift + node) - 0.5 * (node[:, starts] / tau) ** 2 for node in nodes]
    return logsumexp(values, axis=0) + 0.5 * np.log(pull[:, starts]) - np.log(tau)
