"""When the residuals fail a check, tries the changes to the spec that could answer it."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.fitting.observations.design import Design, build_design
from calib.fitting.observations.groups import specimen_group
from calib.fitting.observations.terms import as_typed, expanded
from calib.fitting.posterior.problem import Problem
from calib.fitting.posterior.propriety import require_proper
from calib.fitting.samplers import Sampler
from calib.fitting.spec import Spec
from calib.models.equation import Equation, ScatterTerm
from calib.models.records import Records
from calib.notices import Notice, note, warning
from calib.results.fit import Remedy

_WORTHWHILE = 2.0  # in log likelihood, for each line
_MOST_ROWS = 400  # that the changes are tried on


def find_remedy(
    spec: Spec, design: Design, problem: Problem, residual: Array, said: list[Notice]
) -> tuple[Remedy | None, list[Notice]]:
    """`problem` has the chosen terms, and a row for each residual."""
    levels = {own["level"] for own in said if own["kind"] in ("unequal_scatter", "non_normal")}
    if not levels:
        return None, []
    states: Any = {key: getattr(problem.equation, key) for key in ("states", "states_below", "states_above")}
    records = _some_rows(design)
    base = replace(as_typed(problem.equation), **states)
    changes: dict[tuple[str, ...], Equation] = {}
    if powered := _with_box_cox(spec, design, base):
        changes['transform = "boxcox"',] = powered
    if term := _scatter_term(problem, residual):
        line = f"scatter = {json.dumps([*base.scatter_terms, term], ensure_ascii=False)}"
        scatter = base.scatter_terms | {term: ScatterTerm(base.terms[term])}
        for lines, own in [((), base), *changes.items()]:
            changes[*lines, line] = replace(own, scatter_terms=scatter)
    now = _score(spec, base, records) if changes else None
    scores = {}
    if now is not None:
        scores = {lines: _score(spec, own, records) for lines, own in changes.items()}
    gains = {lines: score - (now or 0) for lines, score in scores.items() if score is not None}
    best = max(gains, key=lambda lines: gains[lines] - _WORTHWHILE * len(lines), default=None)
    if best is None or gains[best] < _WORTHWHILE * len(best):
        tried = " or ".join(lines[0] for lines in gains if len(lines) == 1)
        advice = "A term may be missing, or a few rows may be of another kind."
        if not tried or "warning" not in levels:
            return None, []
        return None, [
            warning("remedy", f"Adding {tried} to the spec was tried, and does not mend the residuals. {advice}")
        ]
    some = f" on {len(records):,} of the rows" if len(records) < len(design.records) else ""
    return {"lines": list(best), "gain": gains[best], "rows": len(records)}, [
        (warning if "warning" in levels else note)(
            "remedy",
            f"To mend the residuals, put {' and '.join(best)} in the spec. That model's log likelihood is higher by "
            f"{gains[best]:.0f}{some}, a score of {gains[best] / len(records):+.2f} a row; confirm it with calib "
            "validate.",
        )
    ]


def _some_rows(design: Design) -> Records:
    """Whole specimens, where the rows have them."""
    records = design.records
    step = -(-len(design.records) // _MOST_ROWS)
    unit = np.arange(len(records))
    if (group := specimen_group(design.problem.levels, len(records))) is not None:
        unit[design.intervals.record] = design.problem.levels[:, group]
    return records.take(unit % step == 0)


def _with_box_cox(spec: Spec, design: Design, base: Equation) -> Equation | None:
    if spec.kind != "regression" or spec.prior or base.transform in ("boxcox", "logit"):
        return None
    # A constant that was dropped under one transform is needed under another.
    terms = {"1": "1"} | base.terms if "1" in design.equation.terms else base.terms
    return replace(base, transform="boxcox", terms=terms)


def _scatter_term(problem: Problem, residual: Array) -> str | None:
    """The term that the squared residuals follow most closely."""
    equation, likeness = problem.equation, {}
    for at, (name, text) in enumerate(equation.terms.items(), len(equation.states)):
        if np.ptp(values := problem.upper.x[:, at]) and not equation.has_constant(text):
            likeness[name] = abs(np.corrcoef(values, residual**2)[0, 1])
    used = set(map(equation.typed, equation.scatter_terms))
    terms = [equation.typed(name) for name in sorted(likeness, key=lambda name: -likeness[name])]
    return next((term for term in terms if term not in used), None)


def _score(spec: Spec, equation: Equation, records: Records) -> float | None:
    """The posterior mean of the log likelihood of y, which charges about a half for each parameter."""
    try:
        problem = build_design(spec, expanded(equation, records), records).problem.merged()
        require_proper(problem)
        sample = Sampler(seed=spec.seed).rough(problem)
    except InputError:  # Box-Cox takes no negative value, for one
        return None
    return sample.log_likelihood if sample else None
