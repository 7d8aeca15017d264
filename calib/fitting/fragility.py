"""A fragility's medians and dispersions, with the classical estimates that engineers compare them to."""

from dataclasses import replace

import numpy as np

from calib.arrays import Array
from calib.fitting.posterior.likelihood import Likelihood
from calib.fitting.posterior.mode import find_mode
from calib.fitting.posterior.priors import flat
from calib.fitting.posterior.problem import Problem
from calib.fitting.posterior.propriety import fits_without_error, has_unique_maximum
from calib.models.posterior import Posterior
from calib.models.prediction import average_specimen
from calib.models.statistics import predictive_lognormal, summarise
from calib.results.fit import ClassicalFit, DamageState


def describe_states(rows: Problem, problem: Problem, posterior: Posterior) -> list[DamageState]:
    """For the average specimen of the table, where there are covariates. `problem` is `rows` merged."""
    equation, count = problem.equation, len(problem.equation.states)

    def log_medians(drawn: Posterior) -> Array:
        return drawn.theta[:, :count] + average_specimen(equation, drawn, rows.columns, rows.weight)[:, None]

    classical: list[ClassicalFit | None] = [None] * count
    if len(problem.weight) and problem.exact.all() and not equation.terms and problem.is_linear:
        classical = [_by_moments(problem, state, log_medians(problem.reference)[0, 0]) for state in range(count)]
    elif problem.is_linear and (estimate := maximum_likelihood(problem)) is not None:
        classical = [
            {"median": float(np.exp(centre)), "beta": float(estimate[1][min(state, len(estimate[1]) - 1)])}
            for state, centre in enumerate(log_medians(replace(problem.reference, theta=estimate[0][None]))[0])
        ]
    states: list[DamageState] = []
    for state, (name, centre) in enumerate(zip(equation.states, log_medians(posterior).T, strict=True)):
        median, beta_total = predictive_lognormal(centre, posterior.scatter(state))
        states.append(
            {
                "name": name,
                "median": summarise(np.exp(np.minimum(centre, 100))),
                "beta": summarise(posterior.scatter(state)),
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
