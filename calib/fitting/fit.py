"""One fit from start to finish: rows, design, choice of terms, summary."""

from dataclasses import replace

from calib.errors import InputError, listing
from calib.fitting.observations.design import Design, build_design
from calib.fitting.observations.forms import count_states, states_seen
from calib.fitting.observations.nesting import settle_nesting
from calib.fitting.observations.rows import complete, is_complete
from calib.fitting.observations.terms import as_typed, expanded
from calib.fitting.selection.elimination import Selection
from calib.fitting.selection.terms import choose_terms
from calib.fitting.spec import Spec, tight
from calib.fitting.summary import describe
from calib.models.equation import Equation
from calib.models.expressions import parse
from calib.models.model import FittedModel
from calib.models.records import Records, is_empty
from calib.notices import Log, Notice, warning
from calib.parallel import serial_blas


def state_names(spec: Spec, records: Records) -> tuple[str, ...]:
    if not spec.is_fragility:
        return ()
    count = max(count_states(records), len((spec.prior and spec.prior.median) or []), 1)
    if spec.states and len(spec.states) < count:
        raise InputError(f"key 'states': names {len(spec.states)} damage states, but there are {count}.")
    columns = (spec.observed.value or (spec.observed.counts or [])[1:]) if spec.observed else []
    named = spec.states or (columns if len(set(columns)) == count > 1 else [])
    return tuple(named or (f"DS{state + 1}" for state in range(count)))


def _with_states(spec: Spec, equation: Equation, records: Records) -> tuple[Equation, list[Notice]]:
    """Without a prior, a state has a curve only if some look found it reached and some did not."""
    names = state_names(spec, records)
    seen = states_seen(records) if len(names) > 1 and not spec.prior else None
    if seen is None or len(seen) < 2:
        return replace(equation, states=names), []
    below = names[: seen[0]]
    fitted = names[seen[0] : seen[-1]]
    above = names[seen[-1] :]
    notices = [
        warning(
            "state_not_fitted",
            f"No curve for {listing(own)}: {why}, so nothing bounds it. The others keep their names.",
        )
        for own, why in ((below, "every row had reached it"), (above, "no row reached it"))
        if own
    ]
    return replace(equation, states=fitted, states_below=below, states_above=above), notices


def _open_baselines(spec: Spec, candidates: Equation, equation: Equation) -> list[Notice]:
    """A prior's coefficients are against one level, and it names all but that one."""
    notices = []
    for term, category in equation.categories.items():
        unnamed = [level for level in category.levels if tight(f"{term}[{level}]") not in spec.prior_terms]
        if spec.prior_terms and len(unnamed) > 1 and not candidates.categories[term].levels:
            text = (
                f"The prior names none of the levels {listing(unnamed)} of '{term}', so it is taken to be for "
                f"{unnamed[0]}. If it is for another, fit that level first and add the others by an update."
            )
            notices.append(warning("prior_baseline", text))
    return notices


def prepare(spec: Spec, candidates: Equation, records: Records) -> Design:
    """Of the complete rows, with a warning on the others."""
    records, left_out = complete(records, candidates, spec.group)
    equation, unbounded = _with_states(spec, candidates, records)
    equation = expanded(equation, records, spec.prior_terms)
    left_out += unbounded + _open_baselines(spec, candidates, equation)
    design = build_design(spec, equation, records)
    settled, taken = settle_nesting(spec.group if len(records) else [], design)
    if settled is not records:
        design = build_design(spec, equation, settled)
    return replace(design, notices=left_out + taken + design.notices)


def calibrate(spec: Spec, candidates: Equation, records: Records, log: Log) -> FittedModel:
    """`candidates` holds the terms to start from. `log` is from reading the rows."""
    with serial_blas():
        design = first = prepare(spec, candidates, records)
        selection = choose_terms(spec, design)
        sparse = []
        while not spec.average and (costly := _costing_rows(spec, design, selection, records)):
            sparse += costly
            log.note(
                "sparse_term",
                f"{listing(costly)} could be judged on {len(design.records):,} rows only, and went. The other terms "
                "were then compared and fitted on the rows that lack it too.",
            )
            supported = [term for term in candidates.terms if term not in sparse]
            design = prepare(spec, candidates.keeping(supported), records)
            selection = choose_terms(spec, design)
        selection = replace(selection, dropped=sparse + selection.dropped)
        model = describe(spec, design, selection, log + Log(design.notices), first.equation)
    return replace(model, left_out=records.take(~is_complete(records, design.equation, spec.group)))


def _costing_rows(spec: Spec, design: Design, selection: Selection, records: Records) -> list[str]:
    """The dropped terms whose empty cells keep out rows that the chosen model could use."""
    if len(design.records) == len(records) or not selection.dropped:
        return []
    usable = records.take(is_complete(records, selection.problem.equation, spec.group))
    terms = as_typed(design.equation).terms
    with_gaps = {name for name, values in usable.columns.items() if is_empty(values).any()}
    return [term for term in selection.dropped if with_gaps.intersection(parse(terms[term]).names)]
