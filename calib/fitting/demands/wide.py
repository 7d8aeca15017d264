"""Incremental dynamic analysis as it is often kept: a row for each intensity, and a column for each record."""

from dataclasses import replace

import numpy as np

from calib.errors import InputError
from calib.fitting.observations.meanings import lab_sheet, units_key
from calib.fitting.observations.rows import bare_column
from calib.fitting.spec import Observed, Spec, quoted
from calib.tables.demand_types import any_label, find_type
from calib.tables.meaning import Meaning
from calib.tables.table import Table
from calib.tables.units import read_header

RECORD = "record"
_FEWEST_RECORDS, _FEWEST_LEVELS = 4, 4


def is_wide(spec: Spec, table: Table) -> bool:
    """Unless the spec says: several unlabelled columns, against intensities that were stepped through once each."""
    if spec.value_columns:
        return spec.value_columns == "records"
    names = spec.observed.value if spec.observed and spec.observed.value else []
    labels = [any_label(read_header(name.strip("`")).name) for name in names]
    names_a_demand = any(label and find_type(label.name) for label in labels)
    if len(names) < _FEWEST_RECORDS or spec.group or names_a_demand:
        return False
    levels = np.sort(table.numbers(spec.intensity[0]))
    levels = levels[levels > 0]
    if len(levels) < _FEWEST_LEVELS or not np.diff(levels).all():
        return False
    # Unscaled records have no round intensities, and no even steps between them.
    if np.allclose([float(f"{level:.2g}") for level in levels], levels, rtol=1e-6):
        return True
    steps = [np.diff(scale(levels)) for scale in (np.asarray, np.log)]
    for own in steps:
        sizes = np.unique(np.round(own / own.min(), 1))
        if len(sizes) <= max(len(own) // 4, 1):
            return True
    return False


def as_long(spec: Spec, table: Table, name: str | None = None) -> tuple[Spec, Table]:
    """One demand, with the records as a group. It takes the name of the one type that `units` has, if there is such."""
    assert spec.observed and spec.observed.value
    if spec.observed.reached:
        raise InputError("key 'observed.reached': with a column for each record, leave a failed analysis's cell empty.")
    columns = [bare_column(text, table) or text for text in spec.observed.value]
    types = [key for key in spec.units if find_type(key) and key not in table]
    name = name or (types[0] if len(types) == 1 else "demand")
    key = name if name in spec.units else units_key(spec, table, columns[0])
    unit = spec.units[key] if key else next(filter(None, map(table.stated_unit, columns)), None)
    sheet = table.as_lab_sheet(dict.fromkeys(columns, Meaning(unit, source=f"'{name}'")), columns)
    cells = np.empty((len(table), len(columns)), dtype=object)
    for at, column in enumerate(columns):
        lower, upper = sheet.bounds(column)
        sheet.require(~(lower < upper) | (upper == np.inf), column, "a demand is a number, or '>' one at a collapse.")
        pairs = zip(lower.tolist(), upper, strict=True)
        cells[:, at] = [f">{low!r}" if low < high else low for low, high in pairs]
    taken = {table.index(column) for column in columns}
    others = [at for at, own in enumerate(table.names) if at not in taken and own not in (name, RECORD)]
    record_names = np.array([read_header(column).name for column in columns], dtype=object)
    records = np.tile(record_names, len(table))
    long = replace(
        sheet,
        names=(*(table.names[at] for at in others), RECORD, name),
        cells=np.column_stack([table.cells[:, others].repeat(len(columns), axis=0), records, cells.ravel()]),
        rows=table.rows.repeat(len(columns)),
        subheader=tuple([*(row[at] for at in others), "", ""] for row in table.subheader),
        wanted=None,
        unit_columns={},
    )
    if not spec.value_columns:
        long.log.note(
            "wide_table",
            f"The {len(columns)} columns are read as one demand under {len(columns)} records, as in IDA. If they are "
            'different demands, write value_columns = "demands".',
        )
    units = {own: stated for own, stated in spec.units.items() if own not in columns}
    if unit:
        units[name] = unit
    groups = list(dict.fromkeys([*spec.group, RECORD]))
    changes = {"observed": Observed(value=[quoted(name)]), "group": groups}
    spec = spec.model_copy(update=changes | {"units": units, "value_columns": "records"})
    return spec, lab_sheet(spec, long)
