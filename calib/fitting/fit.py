"""One fit from start to finish: rows, design, choice of terms, summary."""

from dataclasses import replace

from calib.errors import InputError, listing
from calib.fitting.observations.design import Design, build_design
from calib.fitting.observations.intervals import count_states
from calib.fitting.observations.nesting import settle_nesting
from calib.fitting.observations.rows import complete, is_complete
from calib.fitting.observations.terms import as_typed, expanded
from calib.fitting.selection.elimination import Selection
from calib.fitting.selection.terms import choose_terms
from calib.fitting.spec import Spec
from calib.fitting.summary import describe
from calib.models.equation import Equation
from calib.models.expressions import parse
from calib.models.model import FittedModel
from calib.models.records import Records, is_empty
from calib.notices import Log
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


def prepare(spec: Spec, candidates: Equation, records: Records) -> Design:
    """Of the complete rows, with a warning on the others."""
    records, left_out = complete(records, candidates, spec.group)
    equation = expanded(replace(candidates, states=state_names(spec, records)), records)
    design = build_design(spec, equation, records)
    settled, taken = settle_nesting(spec.group if len(records) else [], design)
    if settled is not records:
        design = build_design(spec, equation, settled)
    return replace(design, notices=left_out + taken + design.notices)


def calibrate(spec: Spec, candidates: Equation, records: Records, log: Log) -> FittedModel:
    """`candidates` holds the terms to start from. `log` is from reading the rows."""
    with serial_blas():
        design = first = prepare(spec, candidates, records)
        selection, sparse = choose_terms(spec, design), []
        while not spec.average and (costly := _costing_rows(spec, design, selection, records)):
            sparse += costly
            log.note(
                "sparse_term",
                f"{listing(costly)} could be judged on {len(design.records):,} rows only, and went. The other terms "
                "were then compared and fitted on the rows that lack it too.",
            )
            design = prepare(
                spec, candidates.keeping([term for term in candidates.terms if term not in sparse]), records
            )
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
    return [
        term
        for term in selection.dropped
        if any(name in usable.columns and is_empty(usable.columns[name]).any() for name in parse(terms[term]).names)
    ]
