"""Checks of a fit, in plain words. Each names the likely cause and what to try."""

import numpy as np
from scipy.special import chdtrc, ndtr

from calib.arrays import Array
from calib.fitting.checks.counts import cumulative_counts
from calib.fitting.checks.grouping import missing_groups
from calib.fitting.checks.influence import pareto_k
from calib.fitting.checks.outliers import find_outliers
from calib.fitting.checks.residuals import fitted_location
from calib.fitting.checks.shape import SIGNIFICANCE, non_normal, unequal_scatter
from calib.fitting.observations.design import Design
from calib.fitting.observations.groups import specimen_group
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers import Sample
from calib.fitting.spec import Spec
from calib.notices import Notice, note, warning
from calib.results.fit import Checks

_NOTABLE_GAP = 0.03  # in probability


def run_checks(
    spec: Spec, design: Design, problem: Problem, sample: Sample, scores: tuple[Array, Array], residual: Array
) -> tuple[Checks, list[Notice]]:
    """The test results, and a warning for each that fails."""
    records, intervals = design.records, design.intervals
    results: Checks = {}
    warnings: list[Notice] = []
    measured = ~intervals.single_look
    location = fitted_location(problem, sample.posterior)
    varies = measured.sum() >= 8 and np.ptp(location[measured]) > 1e-12 * np.abs(location).max()
    if varies and design.equation.terms:
        found, said = unequal_scatter(residual[measured], location[measured])
        results.update(found)
        warnings += said
    if measured.sum() >= 4 and np.ptp(residual[measured]) > 1e-9:
        found, said = non_normal(residual[measured], records, intervals.record[measured])
        results.update(found)
        warnings += said
    counts = _counts_agree(design, problem, sample, scores) if intervals.single_look.any() else None
    falling = _falls_with_demand(design, problem, sample)
    warnings += falling
    if counts is not None:
        results["counts_p"], results["counts_gap"] = counts
        if results["counts_p"] < SIGNIFICANCE and not falling:
            warnings.append(_poor_fit(*counts))
    if spec.is_fragility and not measured.any():
        drawn = sample.posterior.median()
        demand = np.where(np.isfinite(intervals.upper), intervals.upper, intervals.lower)
        chance = ndtr((demand - drawn.theta[0, 0]) / drawn.sigma[0, 0])
        warnings += cumulative_counts(design, chance)
    if measured.all() and len(intervals) >= 4:
        outliers = find_outliers(spec.group, design, problem, sample, scores, residual)
        results["outlier_p"] = outliers.p
        warnings += outliers.notices
        finest = specimen_group(problem.levels, len(records))
        unit = intervals.record if finest is None else problem.levels[:, finest]
        k = pareto_k(problem, sample, unit)
        if k is not None:
            results["pareto_k"] = k
    return results, warnings + missing_groups(spec, design, residual)


def _poor_fit(p: float, gap: float) -> Notice:
    text = f"the shares that failed depart from the curve by up to {gap:.2g} (Pearson chi-square p = {p:.2g})."
    if gap < _NOTABLE_GAP:
        return note("poor_fit", f"{text[0].upper()}{text[1:]} That is too little to matter.")
    return warning("poor_fit", f"Poor fit: {text} The curve may not be lognormal, or the specimens not all alike.")


def _counts_agree(
    design: Design, problem: Problem, sample: Sample, scores: tuple[Array, Array]
) -> tuple[float, float] | None:
    """Pearson's test on bins of predicted probability (Hosmer and Lemeshow 1980), for the worst state.

    With the greatest gap between a bin's share and its probability.
    """
    looks = design.intervals.single_look
    intervals = design.intervals.take(looks)
    low, high = (z[looks] for z in scores)
    theta = sample.posterior.theta.mean(axis=0)
    sigma = np.median(sample.posterior.sigma, axis=0)
    damaged = np.isfinite(high)
    state = np.where(damaged, intervals.upper_state, intervals.lower_state)
    scale = np.minimum(np.arange(intervals.lower_state.max() + 1), len(sigma) - 1)
    margin = np.where(damaged, high, low) * sigma[scale[state]]
    columns = {name: values[looks] for name, values in problem.columns.items()}
    factor = problem.equation.scatter_factor(columns, sample.posterior.median())
    found = []
    gap = 0.0
    for level in range(len(scale)):
        shift = theta[state] - theta[level] if len(scale) > 1 else 0.0
        expected = ndtr((margin + shift / factor) / sigma[scale[level]])
        order = np.argsort(expected)
        weight = intervals.weight[order]
        expected = expected[order]
        reached = (damaged & (state >= level))[order]
        variance = np.cumsum(weight * expected * (1 - expected))
        # Bins hold equal variance, at least 2 each, and never part the rows of one demand.
        last = np.flatnonzero(np.append(np.diff(expected) > 1e-9, True))
        bins = int(min(10, variance[-1] // 2))
        if bins >= 3:
            ends = last[np.searchsorted(variance[last], variance[-1] * np.arange(1, bins) / bins)]
            ends = np.unique(np.append(ends, last[-1]))
            excess = np.diff(np.cumsum(weight * (reached - expected))[ends], prepend=0)
            spread = np.maximum(np.diff(variance[ends], prepend=0), 1.0)
            if len(ends) >= 3:
                found.append(chdtrc(len(ends) - 2, (excess**2 / spread).sum()))
                gap = max(gap, np.abs(excess / np.diff(np.cumsum(weight)[ends], prepend=0)).max())
    return (float(min(1.0, min(found) * len(found))), float(gap)) if found else None


def _falls_with_demand(design: Design, problem: Problem, sample: Sample) -> list[Notice]:
    """Cochran and Armitage's test for a trend, one-sided at 5 %, with the covariates held fixed."""
    looks = design.intervals.take(design.intervals.single_look)
    if not len(looks):
        return []
    damaged = np.isfinite(looks.upper)
    demand = np.where(damaged, looks.upper, looks.lower)
    state = (looks.upper_state + 1.0) * damaged
    columns = {name: values[design.intervals.single_look] for name, values in problem.columns.items()}
    terms = problem.equation.explanatory(columns, len(looks), sample.posterior.median())
    root = np.sqrt(looks.weight)[:, None]
    x = root * np.column_stack([np.ones(len(looks)), terms])
    both = root * np.column_stack([demand, state])
    a, b = (both - x @ np.linalg.lstsq(x, both)[0]).T
    if min(a @ a, b @ b) < 1e-12:
        return []
    z = a @ b * np.sqrt(looks.weight.sum() / (a @ a) / (b @ b))
    if z > -1.645:
        return []
    form = design.records.forms[-1]
    cause = "Are the states in order, from undamaged up?"
    if "failed" in form:
        others = f"{form.get('of', 1)} - {form['failed']}"
        cause = f"The column '{form['failed']}' may count survivors. If so, give failed = \"{others}\"."
    return [warning("damage_falls", f"Damage becomes rarer as the demand rises, so this fit means nothing. {cause}")]
