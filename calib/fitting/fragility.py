"""A fragility's medians and dispersions, with the classical estimates that engineers compare them to."""

from dataclasses import replace

import numpy as np

from calib.arrays import Array
from calib.fitting.observations.groups import codes
from calib.fitting.posterior.likelihood import Likelihood
from calib.fitting.posterior.mode import find_mode
from calib.fitting.posterior.priors import flat
from calib.fitting.posterior.problem import Problem
from calib.fitting.posterior.propriety import fits_without_error, has_unique_maximum
from calib.models.posterior import Posterior
from calib.models.prediction import at_levels, average_specimen
from calib.models.statistics import predictive_lognormal, summarise
from calib.results.fit import ClassicalFit, DamageState, FitSummary, LevelCurves
from calib.tables import limits
from calib.tables.table import labels
from calib.tables.text import fold


def describe_fragility(summary: FitSummary, rows: Problem, problem: Problem, posterior: Posterior) -> None:
    """Adds the curves. Numbers among the covariates are at their mean, and each level has a curve of its own.

    `problem` is `rows` merged.
    """
    is_plain_sample = len(problem.weight) and problem.exact.all() and not problem.equation.terms
    estimate = maximum_likelihood(problem) if problem.is_linear and not is_plain_sample else None

    def rows_at(levels: dict[str, str]) -> Problem:
        return replace(rows, columns=at_levels(rows.equation, rows.columns, levels))

    curves = []
    for levels in _tested_levels(rows):
        states = _states(rows_at(levels), problem, posterior, estimate)
        curves.append(LevelCurves(levels=levels, states=states))
    summary["states"] = curves[0]["states"]
    summary["reference"] = _mean_terms(rows_at(curves[0]["levels"]), posterior)
    if curves[0]["levels"]:
        summary["by_level"] = curves


def _tested_levels(rows: Problem) -> list[dict[str, str]]:
    """Each combination that some row has, the baselines first."""
    equation = rows.equation
    order = {own.column: own.levels for own in equation.used_categories}
    names = [name for name in equation.inputs if name in order or name in equation.text_inputs]
    if not names or not len(rows.weight):
        return [{}]
    first = np.unique(codes(*(rows.columns[name] for name in names)), return_index=True)[1]
    columns = [labels(rows.columns[name][first]) for name in names]
    found = [dict(zip(names, own, strict=True)) for own in zip(*columns, strict=True)]
    baselines = {name: fold(levels[0]) for name, levels in order.items()}
    found.sort(key=lambda own: [fold(own[name]) != baselines[name] for name in baselines])
    return found[: limits.CATEGORY_LEVELS]


def _mean_terms(rows: Problem, posterior: Posterior) -> dict[str, float]:
    equation = rows.equation
    count = len(rows.weight)
    if not count:
        return dict.fromkeys(equation.terms, 0.0)
    values = equation.explanatory(rows.columns, count, posterior.median())
    means = np.average(values, axis=0, weights=rows.weight)
    return dict(zip(equation.terms, means.tolist(), strict=True))


def _states(
    rows: Problem, problem: Problem, posterior: Posterior, estimate: tuple[Array, Array] | None
) -> list[DamageState]:
    equation = problem.equation
    count = len(problem.equation.states)

    def log_medians(drawn: Posterior) -> Array:
        return drawn.theta[:, :count] + average_specimen(equation, drawn, rows.columns, rows.weight)[:, None]

    factor = 1.0
    if posterior.gamma is not None:
        at_mean = [np.mean(term(rows.columns)) for term in equation.scatter_terms.values()]
        factor = np.exp(posterior.gamma @ at_mean)
    classical: list[ClassicalFit | None] = [None] * count
    if len(problem.weight) and problem.exact.all() and not equation.terms and problem.is_linear:
        offset = log_medians(problem.reference)[0, 0]
        classical = [_by_moments(problem, state, offset) for state in range(count)]
    elif estimate is not None:
        theta, sigma = estimate
        centres = log_medians(replace(problem.reference, theta=theta[None]))[0]
        classical = [
            {"median": float(np.exp(centre)), "beta": float(sigma[min(state, len(sigma) - 1)])}
            for state, centre in enumerate(centres)
        ]
    states: list[DamageState] = []
    by_state = zip(equation.states, log_medians(posterior).T, strict=True)
    for state, (name, centre) in enumerate(by_state):
        median, beta_total = predictive_lognormal(centre, posterior.scatter(state, factor))
        states.append(
            {
                "name": name,
                "median": summarise(np.exp(np.minimum(centre, 100))),
                "beta": summarise(posterior.scatter(state, factor)),
                "predictive_median": median,
                "beta_total": beta_total,
                "classical": classical[state] or {"median": None, "beta": None},
            }
        )
    return states


def _by_moments(problem: Problem, state: int, offset: float) -> ClassicalFit | None:
    """FEMA P-58, Appendix H: the geometric mean, and the deviation of the logarithms with n − 1."""
    own = problem.upper.x[:, state] == 1
    logs = np.repeat(problem.upper.value[own], problem.weight[own].astype(int))
    if not len(logs):
        return None
    return {
        "median": float(np.exp(logs.mean() + offset)),
        "beta": float(logs.std(ddof=1)) if len(logs) > 1 else None,
    }


def maximum_likelihood(problem: Problem) -> tuple[Array, Array] | None:
    """θ and β with every interval taken as independent, and no prior."""
    prior = flat(len(problem.names), problem.scales)
    stack = Likelihood.of(replace(problem, prior=prior))
    if not len(problem.weight) or not has_unique_maximum(stack) or fits_without_error(stack):
        return None
    mode = find_mode(stack, prior, jacobian=False)
    # Where failures are no likelier at higher demands, β has no finite maximum and the search drifts.
    bounded = np.linalg.norm(mode.root[len(problem.names) :], axis=1).max() < 100
    usable = mode.converged and bounded and np.abs(mode.theta).max() < 200
    return (mode.theta, np.exp(mode.log_sigma)) if usable else None
