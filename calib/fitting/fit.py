"""One fit from start to finish: rows, design, choice of terms, summary."""

from dataclasses import replace

from calib.errors import InputError
from calib.fitting.observations.design import Design, build_design
from calib.fitting.observations.intervals import count_states
from calib.fitting.observations.nesting import settle_nesting
from calib.fitting.observations.rows import complete
from calib.fitting.observations.terms import expanded
from calib.fitting.selection.terms import choose_terms
from calib.fitting.spec import Spec
from calib.fitting.summary import describe
from calib.models.equation import Equation
from calib.models.model import FittedModel
from calib.models.records import Records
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
        design = prepare(spec, candidates, records)
        return describe(spec, design, choose_terms(spec, design), log + Log(design.notices))
