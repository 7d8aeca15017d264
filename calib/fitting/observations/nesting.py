"""Whether W1 of one laboratory is W1 of another. A table may not tell, so the two readings are compared."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from calib.arrays import Array
from calib.fitting.observations.design import Design
from calib.fitting.observations.groups import codes, level_codes, lies_within
from calib.fitting.posterior.likelihood import Likelihood, shift_score
from calib.fitting.posterior.mode import find_mode
from calib.fitting.posterior.problem import Problem
from calib.fitting.posterior.propriety import require_proper
from calib.fitting.spec import Spec
from calib.models.records import Records
from calib.notices import Notice, note
from calib.tables.table import Table

# In log likelihood. Nesting takes less for granted, so it stands unless another reading is plainly better.
_HEAD_START = 2.0


def with_plain_groups(spec: Spec, table: Table) -> tuple[Spec, dict[str, list[str]]]:
    """`lab/wall` is the groups lab and wall, the second within the first, unless a column has that name."""
    groups: list[str] = []
    nested: dict[str, list[str]] = {}
    for entry in spec.group:
        parts = [entry] if entry in table else [part.strip() for part in entry.split("/")]
        groups += parts
        nested |= {part: parts[:at] for at, part in enumerate(parts) if at}
    return spec.model_copy(update={"group": list(dict.fromkeys(groups))}), nested


def settle_nesting(groups: list[str], design: Design) -> tuple[Records, list[Notice]]:
    """The records, nested wherever that is the better reading of labels that recur."""
    records, notices, scores = design.records, [], None
    for pair in combinations(groups, 2):
        first, second = (level_codes(records, name) for name in pair)
        cells = codes(first, second).max() + 1
        if lies_within(first, second) or lies_within(second, first) or cells == len(records):
            continue
        # The outer group is listed first, unless most of its labels lie within one of the other's.
        outer, inner = pair
        if cells < 1.5 * (first.max() + 1) and first.max() > second.max():
            outer, inner = inner, outer
        readings = {
            (outer, inner): _within(records, inner, outer),
            None: records,
            (inner, outer): _within(records, outer, inner),
        }
        scores = _scores(design.problem) if scores is None else scores
        fit = {
            key: _log_likelihood(
                design.problem, scores, [level_codes(own, name)[design.intervals.record] for name in groups]
            )
            for key, own in readings.items()
        }
        best = max(fit, key=lambda key: fit[key] + _HEAD_START * (key == (outer, inner)))
        records = readings[best]
        nested = best or (outer, inner)
        notices.append(_taken(nested, best is not None, fit[nested] - fit[None]))
    return records, notices


def _within(records: Records, inner: str, outer: str) -> Records:
    outers = [*records.nested.get(inner, []), *records.nested.get(outer, []), outer]
    return replace(records, nested=records.nested | {inner: list(dict.fromkeys(outers))})


def _taken(pair: tuple[str, str], is_nested: bool, gain: float) -> Notice:
    outer, inner = pair
    text = f"Some names in '{inner}' occur under more than one '{outer}'. "
    if is_nested:
        text += f"They count as different ones (nested), with a log likelihood of {gain:+.1f} against crossed. "
        return note("nested_groups", text + f'Write group = ["{outer}/{inner}"] to say so.')
    text += f"Each counts as the same one throughout (crossed), with a log likelihood of {-gain:+.1f} against nested. "
    return note("crossed_groups", text + f'If they are different ones, write group = ["{outer}/{inner}"].')


def _scores(problem: Problem) -> Array:
    """Each interval's expected residual in a fit without groups: for exact values, the residual itself."""
    plain = replace(problem, levels=problem.levels[:, :0])
    require_proper(plain)
    mode = find_mode(Likelihood.of(plain), plain.prior)
    sigma = np.exp(mode.log_sigma)
    low, high = ((side.value - side.x @ mode.theta) / sigma[side.scale] for side in (plain.lower, plain.upper))
    return shift_score(low, high, plain.exact)[0]


def _log_likelihood(problem: Problem, y: Array, levels: list[Array]) -> float:
    """The restricted likelihood of a linear mixed model, at its greatest (Bates et al. 2015, section 3.4)."""
    from scipy import sparse
    from scipy.optimize import minimize_scalar
    from scipy.sparse.linalg import splu

    root = np.sqrt(problem.weight)
    rows = np.arange(len(y))
    fixed = np.linalg.qr(problem.upper.x * root[:, None])[0]
    parts = [sparse.csc_array(fixed), *(sparse.csc_array((root, (rows, own))) for own in levels)]
    columns = sparse.hstack(parts, format="csc")
    sizes = [part.shape[1] for part in parts]
    square = (columns.T @ columns).tocsc()
    right = columns.T @ (root * y)
    total = (root * y) @ (root * y)
    freedom = problem.weight.sum() - sizes[0]

    def deviance(log_ratios: Array) -> float:
        """Each ratio is τ²/σ²."""
        penalty = np.repeat([0.0, *np.exp(-log_ratios)], sizes)
        factor = splu((square + sparse.diags_array(penalty)).tocsc(), permc_spec="MMD_AT_PLUS_A")
        left = max(total - right @ factor.solve(right), 1e-12 * total)
        log_determinant = np.log(np.abs(factor.U.diagonal())).sum()
        return float(log_determinant + log_ratios @ sizes[1:] + freedom * np.log(left))

    best = np.zeros(len(levels))
    for at in [*range(len(levels))] * 2:
        is_free = np.arange(len(levels)) == at
        best[at] = minimize_scalar(
            lambda value, free: deviance(np.where(free, value, best)),
            args=(is_free,),
            bounds=(-8, 12),
            options={"xatol": 0.1},
        ).x
    return -0.5 * deviance(best)
