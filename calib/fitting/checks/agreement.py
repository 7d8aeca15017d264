"""Whether new tests agree with what a model predicted before it saw them."""

import numpy as np
from scipy.special import chdtrc, ndtr

from calib.arrays import Array
from calib.fitting.observations.forms import states_seen, to_intervals
from calib.fitting.observations.groups import codes
from calib.fitting.observations.rows import is_complete
from calib.fitting.posterior.likelihood import shift_score
from calib.models.equation import by_row
from calib.models.model import FittedModel
from calib.models.records import Records
from calib.notices import add_notices, warning
from calib.results.fit import Estimates

SIGNIFICANCE = 0.01  # for each of: too high, too low, too scattered


def compare(before: FittedModel, after: FittedModel, new: Records) -> None:
    """Adds the earlier figures to the summary of `after`, and a warning if the new rows disagree with them."""
    after.summary["before"] = Estimates(n=before.summary["n"], parameters=before.summary["parameters"])
    if "states" in before.summary:
        after.summary["before"]["states"] = before.summary["states"]
    for how in _disagreements(before, new):
        text = (
            f"The new tests disagree with the earlier model: {how}. The result is a compromise that may describe "
            "neither. Check the units, and whether the specimens are of the same kind."
        )
        add_notices(after.summary, [warning("disagreement", text)])


def _disagreements(model: FittedModel, new: Records) -> list[str]:
    """Predictive p-values of the mean score and of the scatter, for each state."""
    equation = model.equation
    posterior = model.posterior.thinned(1000)
    new = new.take(is_complete(new, equation, list(model.groups)))
    # A state that the model has no curve for cannot disagree with it.
    if not len(new) or (equation.states_below and states_seen(new) is None):
        return []
    intervals, _ = to_intervals(new, equation, list(model.groups))
    states = max(len(equation.states), 1)
    comparable = np.ones(len(new), dtype=bool)
    for category in equation.used_categories:
        comparable &= category.knows(new.columns[category.column])
    intervals = intervals.take(comparable[intervals.record])
    step = -(-len(intervals) // 2000) or 1
    intervals = intervals.take(np.flatnonzero(intervals.lower_state < states)[::step])
    if not len(intervals):
        return []
    rows = new.take(intervals.record)
    columns = by_row({name: rows.columns[name] for name in equation.inputs})
    shape = (len(rows), len(posterior))
    by_state = [equation.normal(columns, posterior, state) for state in range(states)]
    centres = np.array([np.broadcast_to(location, shape) for location, _ in by_state])
    scatters = np.array([np.broadcast_to(scatter, shape) for _, scatter in by_state])

    def scores(bound: Array, state: Array) -> Array:
        own = state, np.arange(len(rows))
        t = bound[:, None]
        if equation.transform == "boxcox":
            t = equation.transformed_bound(t, posterior)
        return np.asarray((t - centres[own]) / scatters[own])

    low = scores(intervals.lower, intervals.lower_state)
    high = scores(intervals.upper, intervals.upper_state)
    score, information = shift_score(low, high, intervals.exact[:, None])
    # The states of one specimen are tested apart; states seen at a single look are already one each.
    strata = np.where(intervals.single_look, 0, intervals.upper_state)
    found = []
    stretch = equation.stretch(columns, posterior)
    for stratum in np.unique(strata):
        own = strata == stratum
        tests = len(np.unique(strata))
        weight = intervals.weight[own, None] * information[own]
        variance = weight.sum(axis=0)
        for group, name in enumerate(model.groups):
            level = codes(rows.columns[name][own])
            member = level == np.arange(level.max() + 1)[:, None]
            shared = ((member @ weight) ** 2 - member @ (weight * information[own])).sum(axis=0)
            typical_scatter = (scatters[stratum] / stretch)[own].mean(axis=0)
            variance = variance + shared * (posterior.tau[:, group] / typical_scatter) ** 2
        total_score = intervals.weight[own] @ score[own]
        higher = float(ndtr(-total_score / np.sqrt(variance + 1e-300)).mean())
        exact = score[own & intervals.exact]
        wider = 1.0
        if len(exact) > 2:
            chi_square = len(exact) * exact.var(axis=0)
            wider = float(chdtrc(len(exact) - 1, chi_square).mean())
        which = f"for {equation.states[stratum]} " if tests > 1 else ""
        for p, how in ((higher, "lie higher"), (1 - higher, "lie lower"), (wider, "scatter more")):
            if p * tests < SIGNIFICANCE:
                found.append(f"{which}they {how} than it predicted (p = {max(p, 1e-16):.1g})")
                break
    return ["; ".join(found)] if found else []
