"""How far one specimen moves the fit, by Pareto-smoothed importance sampling leave-one-out (Vehtari et al. 2017)."""

import numpy as np
from scipy.special import logsumexp

from calib.arrays import Array
from calib.fitting.checks.residuals import level_columns, pointwise
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers import Sample
from calib.fitting.samplers.sample import pareto_tail

_SUSPECTS = 25


def pareto_k(problem: Problem, sample: Sample, unit: Array) -> float | None:
    """The greatest, of the units (rows or specimens) whose likelihood varies most over the draws."""
    draws = np.arange(len(sample.posterior))
    screen = _unit_likelihood(problem, sample, unit, draws[:: max(len(draws) // 50, 1)])
    suspects = np.unique(unit)[np.argsort(-screen.var(axis=0))[:_SUSPECTS]]
    own = np.isin(unit, suspects)
    step = max(len(draws) // 4000, 1)
    values = _unit_likelihood(problem, sample, np.where(own, unit, -1), draws[::step])
    # Where leaving a unit out changes next to nothing, the tail cannot be fitted and is harmless.
    shapes = [pareto_tail(-column) for column in values.T if column.std() > 0.3]
    return max((min(shape, 99.0) for shape in shapes if shape is not None), default=None)


def _unit_likelihood(problem: Problem, sample: Sample, unit: Array, draws: Array) -> Array:
    """(draws, units). A unit's own effect is integrated out, or every small specimen would look influential."""
    rows = np.flatnonzero(unit >= 0)
    rows = rows[np.argsort(unit[rows], kind="stable")]
    part = problem.take(rows)
    posterior = sample.posterior.take(draws)
    starts = np.flatnonzero(np.diff(unit[rows], prepend=-1))

    margins = part.margins(posterior)
    sigmas = part.sigmas(posterior)
    jacobian = np.zeros((len(rows), 1))
    if part.equation.fits_power or part.equation.factor:
        jacobian = np.zeros((len(rows), len(draws)))
        jacobian[part.exact] = np.nan_to_num(part.log_jacobian(posterior), posinf=0.0)

    def total(shift: Array | float) -> Array:
        low, high = ((margin - shift) / sigma for margin, sigma in zip(margins, sigmas, strict=True))
        each = pointwise(low, high, part.exact, sigmas[1]) + jacobian
        return np.add.reduceat(np.maximum(each, -1e6) * part.weight[:, None], starts)

    if sample.effects is None or not problem.levels.shape[1]:
        return total(0.0).T
    columns = level_columns(problem)[rows]
    finest = int(np.argmax(problem.level_counts))
    effects = sample.effects[draws].T
    shift = effects[columns].sum(axis=1, dtype=float)
    if not np.array_equal(unit[rows], part.levels[:, finest]):
        return total(shift).T
    own, tau = columns[:, finest], posterior.tau[:, finest]
    shift -= effects[own]
    centre, width = (moment(effects[own], axis=1, keepdims=True) for moment in (np.mean, np.std))
    # Nodes cover where the effect can be given this draw's τ, which may be far narrower than its posterior.
    pull = tau**2 / (tau**2 + width**2)
    nodes = (pull * centre + step * np.sqrt(pull) * width for step in np.linspace(-7, 7, 15))
    values = [total(shift + node) - 0.5 * (node[starts] / tau) ** 2 for node in nodes]
    return np.asarray(logsumexp(values, axis=0) + 0.5 * np.log(pull[starts]) - np.log(tau)).T
