"""From rows and an equation to the problem that a sampler solves."""

from dataclasses import dataclass, replace

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.fitting.observations.groups import codes, group_levels
from calib.fitting.observations.intervals import Intervals, no_intervals, to_intervals
from calib.fitting.posterior.priors import build_prior
from calib.fitting.posterior.problem import Problem, Side
from calib.fitting.spec import Spec
from calib.models.equation import Equation
from calib.models.records import Records
from calib.models.transforms import TRANSFORMS


@dataclass(frozen=True)
class Design:
    """`problem` has one row for each of `intervals`, in the same order."""

    records: Records
    intervals: Intervals
    problem: Problem
    offset: Array  # T(d) for each interval
    typical: dict[str, float]  # the mean of each term over the specimens
    typical_offset: float
    warnings: list[str]


def build_design(spec: Spec, equation: Equation, records: Records) -> Design:
    states = len(equation.states)
    scales = states if states and spec.shared_beta is False else 1
    if len(records):
        intervals, warnings = to_intervals(records, equation.transform, states, spec.group, equation.inputs)
        if not len(intervals):
            raise InputError("no row gives a value or a bound.")
        terms, offset = _evaluate(equation, records)
        levels, remarks = group_levels(records, spec.group)
    else:
        intervals, warnings, remarks = no_intervals(), [], []
        terms, offset, levels = np.empty((0, len(equation.terms))), np.empty(0), np.empty((0, 0), dtype=int)
    at = intervals.record

    def side(value: Array, state: Array) -> Side:
        constants = state[:, None] == np.arange(states)
        return Side(np.column_stack([constants, terms[at]]), value - offset[at], np.minimum(state, scales - 1))

    lower, upper = side(intervals.lower, intervals.lower_state), side(intervals.upper, intervals.upper_state)
    typical = np.zeros(terms.shape[1] + 1)
    if len(at):
        typical = np.average(np.column_stack([terms[at], offset[at]]), axis=0, weights=intervals.weight)
    bounds = np.concatenate([lower.value, upper.value])
    bounds = bounds[np.isfinite(bounds)]
    spread = float(np.sort(bounds).std()) if len(bounds) else 0.0
    prior = build_prior(spec, equation.coefficients, scales, spread or 1.0, typical)
    problem = Problem(
        tuple(equation.coefficients), lower, upper, intervals.exact, intervals.weight, levels[at], None, prior
    )
    problem = replace(problem, specimen=_linked_states(intervals, problem))
    _require_each_state_seen(equation, intervals, problem)
    means = dict(zip(equation.terms, typical[:-1].tolist(), strict=True))
    return Design(records, intervals, problem, offset[at], means, float(typical[-1]), warnings + remarks)


def _evaluate(equation: Equation, records: Records) -> tuple[Array, Array]:
    terms = equation.explanatory(records.columns, len(records))
    for name, values in zip(equation.terms, terms.T, strict=True):
        records.require(
            np.abs(values) < 1e100,
            f"the term '{name}' is not finite (a log of zero, or a division by it?). Change the term, or leave "
            "such rows out with where.",
        )
        if 0 < np.abs(values).max() < 1e-100:
            raise InputError(f"the term '{name}' is too small to work with. Multiply it by a constant.")
    offset = np.broadcast_to(equation.offset(records.columns), len(records))
    domain = TRANSFORMS[equation.transform].domain
    records.require(np.isfinite(offset), f"the deterministic model must be {domain} under this transform.")
    return terms, offset


def _linked_states(intervals: Intervals, problem: Problem) -> Array | None:
    """Numbers the specimens that give several states, by their content, so that row order does not matter."""
    several = ~intervals.single_look
    _, row, count = np.unique(intervals.record, return_inverse=True, return_counts=True)
    several &= count[row] > 1
    if not several.any():
        return None
    _, owner = np.unique(intervals.record[several], return_inverse=True)
    content = codes(*np.column_stack([problem.lower.value, problem.upper.value, problem.upper.x, problem.levels]).T)
    keys = np.full((owner.max() + 1, intervals.upper_state.max() + 1), -1)
    keys[owner, intervals.upper_state[several]] = content[several]
    specimen = np.full(len(several), -1)
    specimen[several] = np.argsort(np.lexsort(keys.T))[owner]
    return specimen


def _require_each_state_seen(equation: Equation, intervals: Intervals, problem: Problem) -> None:
    """Only rows between two thresholds hold those thresholds in order."""
    if len(equation.states) < 2 or not intervals.single_look.all() or len(problem.prior.value):
        return
    seen = set(intervals.upper_state[np.isfinite(intervals.upper)].tolist())
    for state in range(max(seen, default=0)):
        if state not in seen:
            raise InputError(
                f"no row has the damage state {state + 1}, so it cannot be told from state {state + 2}. "
                "Number the states without a gap, or give a [prior]."
            )
