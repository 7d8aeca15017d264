"""From rows and an equation to the problem that a sampler solves."""

from dataclasses import dataclass, replace

import numpy as np

from calib.arrays import Array, latin_normals
from calib.errors import InputError
from calib.fitting.observations.forms import to_intervals
from calib.fitting.observations.groups import codes, group_levels
from calib.fitting.observations.intervals import Intervals, no_intervals
from calib.fitting.observations.terms import pivot
from calib.fitting.posterior.constraint import Constraint, require_factor_goes_one_way
from calib.fitting.posterior.priors import build_prior
from calib.fitting.posterior.problem import Problem, Side, reference_draw, to_explain
from calib.fitting.spec import Spec
from calib.models.equation import Equation
from calib.models.posterior import Posterior
from calib.models.records import Records
from calib.models.transforms import TRANSFORMS
from calib.notices import Notice, note
from calib.parallel import stream


@dataclass(frozen=True)
class Design:
    """`problem` has one row for each of `intervals`, in the same order."""

    records: Records
    intervals: Intervals
    problem: Problem
    notices: list[Notice]

    @property
    def equation(self) -> Equation:
        return self.problem.equation


def build_design(spec: Spec, equation: Equation, records: Records) -> Design:
    states = len(equation.states)
    scales = states if states and spec.shared_beta is False else 1
    start = dict.fromkeys(equation.constants, 0.0)
    reference = reference_draw(equation, spec.constants, start)
    if len(records):
        intervals, notices = to_intervals(records, equation, spec.group)
        if not len(intervals):
            raise InputError("no row gives a value or a bound.")
        # A paper's coefficients are in the units of y.
        if equation.transform == "boxcox" and equation.pivot == 1 and not spec.prior:
            equation = replace(equation, pivot=pivot(intervals.lower, intervals.upper, intervals.weight))
        if equation.constants:
            start = _starting_scores(spec, equation, records, intervals)
            reference = reference_draw(equation, spec.constants, start)
        terms, offset = _evaluate(equation, records, reference)
        if equation.factor:
            intervals, unaffected = _under_a_factor(equation, records, intervals, reference)
            notices += unaffected
        levels, remarks = group_levels(records, spec.group)
    else:
        intervals = no_intervals()
        notices = []
        remarks = []
        terms = np.empty((0, len(equation.terms)))
        offset = np.empty(0)
        levels = np.empty((0, 0), dtype=int)
    at = intervals.record
    columns = {name: records.columns[name][at] if len(at) else np.empty(0) for name in equation.inputs}

    def side(bound: Array, state: Array) -> Side:
        constants = state[:, None] == np.arange(states)
        value = to_explain(equation, bound, columns, reference)
        x = np.column_stack([constants, terms[at]])
        return Side(x, value, np.minimum(state, scales - 1), bound)

    lower = side(intervals.lower, intervals.lower_state)
    upper = side(intervals.upper, intervals.upper_state)
    typical = np.zeros(terms.shape[1] + 1)
    if len(at):
        typical = np.average(np.column_stack([terms[at], offset[at]]), axis=0, weights=intervals.weight)
    bounds = np.concatenate([lower.value, upper.value])
    bounds = bounds[np.isfinite(bounds)]
    spread = float(np.sort(bounds).std()) if len(bounds) else 0.0
    prior = build_prior(spec, equation.coefficients, scales, spread or 1.0, typical)
    # One deviation of a scatter term is not expected to change σ by more than a factor of e or so.
    deviations = [float(np.sort(term(records.columns)).std()) for term in equation.scatter_terms.values()]
    gamma_scale = tuple(1 / deviation for deviation in deviations)
    problem = Problem(
        equation=equation,
        columns=columns,
        lower=lower,
        upper=upper,
        exact=intervals.exact,
        weight=intervals.weight,
        levels=levels[at],
        prior=replace(prior, gamma_scale=gamma_scale, constants=spec.constants, start=start),
        constraint=Constraint.of(equation, records.columns, spec.increasing, spec.decreasing) if len(at) else None,
    )
    if equation.factor and len(at):
        require_factor_goes_one_way(equation, records.columns, spec.increasing, spec.decreasing, reference)
    problem = replace(problem, specimen=_linked_states(intervals, problem))
    _require_each_state_seen(equation, intervals, problem)
    return Design(records, intervals, problem, notices + remarks)


def _starting_scores(spec: Spec, equation: Equation, records: Records, intervals: Intervals) -> dict[str, float]:
    """The constants that fit best by least squares, of some drawn from their priors.

    At a prior's median a term may vanish, as a threshold past the data does, and the likelihood may have several peaks.
    """
    y = np.where(np.isfinite(intervals.upper), intervals.upper, intervals.lower)
    some = np.argsort(y, kind="stable")[:: -(-len(y) // 2000)]
    columns = records.take(intervals.record[some]).columns
    count = len(equation.constants)
    states = intervals.upper_state[some, None] == np.arange(len(equation.states))

    def misfit(scores: Array) -> float:
        drawn = reference_draw(equation, spec.constants, dict(zip(equation.constants, scores, strict=True)))
        x = np.column_stack([states, equation.explanatory(columns, len(some), drawn)])
        t = to_explain(equation, y[some], columns, drawn)
        # In the scale of T(y), or the greatest factor would fit best.
        t = t * np.exp(np.mean(np.log(equation.stretch(columns, drawn))))
        if not np.isfinite(t).all() or not (np.abs(x) < 1e100).all():
            return np.inf
        x = x / np.maximum(np.abs(x).max(axis=0, initial=0), 1e-90)
        theta, _, rank, _ = np.linalg.lstsq(x, t, rcond=1e-6)
        # A pass or a failure is no value to fit, so there the prior decides among the usable constants.
        fit = (~intervals.single_look[some]).sum() * np.log(np.sum((t - x @ theta) ** 2) + 1e-300)
        return float(fit + scores @ scores) if rank == x.shape[1] else np.inf

    spread = latin_normals(stream(0, "constants"), (count, 60 * count)).T
    tried = np.vstack([np.zeros(count), spread])
    return dict(zip(equation.constants, min(tried, key=misfit).tolist(), strict=True))


def _evaluate(equation: Equation, records: Records, reference: Posterior) -> tuple[Array, Array]:
    terms = equation.explanatory(records.columns, len(records), reference)
    for name, values in zip(equation.terms, terms.T, strict=True):
        records.require(
            np.abs(values) < 1e100,
            f"the term '{name}' is not finite (a log of zero, or a division by it?). Change the term, or leave "
            "such rows out with where.",
        )
        if 0 < np.abs(values).max() < 1e-100:
            raise InputError(f"the term '{name}' is too small to work with. Multiply it by a constant.")
    offset = np.broadcast_to(equation.offset(records.columns, reference), len(records))
    domain = TRANSFORMS[equation.transform].domain
    records.require(np.isfinite(offset), f"the deterministic model must be {domain} under this transform.")
    return terms, offset


def _under_a_factor(
    equation: Equation, records: Records, intervals: Intervals, reference: Posterior
) -> tuple[Intervals, list[Notice]]:
    """Where the factor is zero, so is y, whatever the parameters."""
    factor = np.broadcast_to(equation.factor_at(records.columns, reference), len(records))
    records.require(np.isfinite(factor) & (factor >= 0), f"the factor '{equation.factor}' must be zero or more.")
    at_zero = factor[intervals.record] == 0
    zero = TRANSFORMS[equation.transform](0.0)
    contradicted = intervals.record[at_zero & ((intervals.lower > zero) | (intervals.upper < zero))]
    records.require(~np.isin(np.arange(len(records)), contradicted), "the factor is zero here, but the value is not.")
    if not at_zero.any():
        return intervals, []
    text = (
        f"{records.name_rows(factor == 0)}: undamaged at a factor of zero, which tells nothing. The fit is unaffected."
    )
    return intervals.take(~at_zero), [note("zero_demand", text, records.row[factor == 0])]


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
            number = len(equation.states_below) + state + 1
            raise InputError(
                f"no row has the damage state {number}, so it cannot be told from state {number + 1}. "
                "Number the states without a gap, or give a [prior]."
            )
