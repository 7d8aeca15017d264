"""Rows that belong together, although the fit takes them as independent."""

from warnings import catch_warnings

import numpy as np

from calib.arrays import Array
from calib.fitting.checks.shape import MANY_ROWS
from calib.fitting.observations.design import Design
from calib.fitting.observations.groups import codes, lies_within
from calib.fitting.observations.rows import names_a_specimen
from calib.fitting.spec import Spec
from calib.models.records import Records, is_empty
from calib.notices import Notice, warning
from calib.parallel import stream
from calib.tables.text import fold

_SIGNIFICANCE, _SHUFFLES = 0.01, 200
_RECORD_NAMES = ("record", "ground motion", "gm")


def specimen_column(records: Records) -> str | None:
    worded = [name for name, values in records.columns.items() if values.dtype == object]
    named = filter(names_a_specimen, worded)
    return next((name for name in named if not is_empty(records.columns[name]).any()), None)


def missing_groups(spec: Spec, design: Design, residual: Array) -> list[Notice]:
    text = (
        _repeated_records(spec, design.records) or _repeated_specimens(spec, design) or _alike(spec, design, residual)
    )
    return [warning("missing_group", text)] if text else []


def _remedy(design: Design, column: str) -> str:
    is_log = design.intervals.single_look.all() and not any(
        {"of", "counts"} & set(form) for form in design.records.forms
    )
    return f'specimen = "{column}" under [observed]' if is_log else f'group = ["{column}"]'


def _repeated_records(spec: Spec, records: Records) -> str | None:
    name = next((name for name in _RECORD_NAMES if name in records.marks), None)
    if spec.kind != "demand" or spec.group or not name:
        return None
    if not 1 < len(set(records.marks[name])) <= len(records) / 2:
        return None
    return (
        f"The same '{name}' comes up in several rows, as in IDA. Those analyses are not independent, so the bands are "
        f'too narrow. Add group = "{name}".'
    )


def _repeated_specimens(spec: Spec, design: Design) -> str | None:
    records = design.records
    name = specimen_column(design.records)
    known = [*spec.group, *(form["specimen"] for form in records.forms if "specimen" in form)]
    if not name or fold(name) in map(fold, known):
        return None
    own = codes(records.columns[name])
    # One that does not part the levels of a group says nothing that the group does not.
    if not own.max() or any(lies_within(codes(records.columns[other]), own) for other in known):
        return None
    count = codes(own, *(records.columns[column] for column in known)).max() + 1
    if count == len(records):
        return None
    return (
        f"Repeated specimens are fitted without a group: {len(records)} rows come from {count} values of '{name}'. If "
        f"each names one specimen, its rows are not independent and the intervals are too narrow: set "
        f"{_remedy(design, name)}."
    )


def _alike(spec: Spec, design: Design, residual: Array) -> str | None:
    """Whatever the column is called."""
    records, intervals = design.records, design.intervals
    if spec.group or (intervals.weight != 1).any():
        return None
    first = np.unique(intervals.record, return_index=True)[1]
    labelled = {}
    for column, marks in records.marks.items():
        is_text = (marks % 2 == 1).all()
        # Numbers may be a property that the model lacks, but a demand model has no properties.
        if is_text or spec.kind == "demand":
            level = codes(marks[intervals.record[first]])
            if 2 < level.max() + 1 <= len(level) / 2:
                labelled[column] = level
    for column, level in labelled.items():
        is_log = intervals.single_look.all() and _never_heals(design, first, level)
        if is_log or _differ(residual[first], level) < max(_SIGNIFICANCE / len(labelled), 0.001):
            remedy = _remedy(design, column) if is_log else f'group = ["{column}"]'
            size = f" ({100 * _share(residual[first], level):.0f} % of the variance)" if len(first) >= MANY_ROWS else ""
            return (
                f"Rows with the same '{column}' err alike{size}, but are fitted without a group. If it names a "
                f"specimen, a record or a test programme, the intervals are too narrow: set {remedy}."
            )
    return None


def _share(error: Array, level: Array) -> float:
    """Of the variance, that lies between the levels and not by chance."""
    means = np.bincount(level, error) / np.bincount(level)
    within = ((error - means[level]) ** 2).sum() / (len(error) - len(means))
    return float(max(1 - within / error.var(ddof=1), 0))


def _differ(error: Array, level: Array) -> float:
    """The p-value of a one-way analysis of variance."""
    from scipy.stats import f_oneway

    with catch_warnings(action="ignore"):  # of levels whose rows all err alike
        ends = np.cumsum(np.bincount(level))[:-1]
        by_level = np.split(error[np.argsort(level)], ends)
        return float(f_oneway(*by_level).pvalue)


def _never_heals(design: Design, first: Array, level: Array) -> bool:
    """Whether damage never falls as the demand rises within a label, as it does once the labels are shuffled."""
    looks = design.intervals.take(first)
    damaged = np.isfinite(looks.upper)
    demand = np.where(damaged, looks.upper, looks.lower)
    state = (looks.upper_state + 1) * damaged

    def heals(label: Array) -> bool:
        order = np.lexsort((-state, demand, label))
        return bool(((np.diff(state[order]) < 0) & (np.diff(label[order]) == 0)).any())

    if heals(level):
        return False
    rng = stream(0, "shuffles")
    shuffles = _SHUFFLES if len(level) < 2000 else 10
    return sum(not heals(rng.permutation(level)) for _ in range(shuffles)) <= 0.01 * shuffles
