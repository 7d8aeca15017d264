"""What a spec wants each column of its table as, and the units that it takes over from the table."""

from contextlib import suppress

from calib.errors import InputError
from calib.fitting.observations.rows import bare_column
from calib.fitting.spec import Spec
from calib.models.expressions import parse, quote_if_column
from calib.models.model import FittedModel
from calib.tables.demand_types import any_label, find_type
from calib.tables.meaning import Meaning, convert
from calib.tables.table import Table


def _measured_texts(spec: Spec) -> list[str]:
    observed = spec.observed
    if observed is None:
        return []
    texts = [*(observed.value or []), *(observed.lower or []), *(observed.upper or [])]
    if observed.demand:
        texts.append(observed.demand)
    return texts


def measured_columns(spec: Spec, table: Table) -> list[str]:
    """Those that `unit` and `demand_type` describe."""
    texts = spec.intensity[:1] if spec.kind == "demand" else _measured_texts(spec)
    return [name for text in texts if (name := bare_column(text, table))]


def number_columns(spec: Spec, table: Table) -> list[str]:
    """Every column that may have a unit."""
    texts = [
        *spec.candidates,
        *spec.scatter,
        spec.deterministic,
        spec.factor,
        spec.where,
        *spec.intensity,
        *_measured_texts(spec),
    ]
    names: list[str] = []
    for text in filter(None, texts):
        with suppress(InputError):  # whoever reads the expression says what is wrong with it
            expression = parse(quote_if_column(text, table))
            names += [name for name in expression.names if name in expression.number_names]
    return [name for name in dict.fromkeys(names) if name in table and name not in spec.constants]


def units_key(spec: Spec, table: Table, name: str) -> str | None:
    """The entry of `units` for a column: its own, or in a demand model that of its type."""
    for key in spec.units:
        if key in table and table.index(key) == table.index(name):
            return key
    label = any_label(name) if spec.kind == "demand" and name not in spec.intensity else None
    own = label and find_type(label.name)
    for key in spec.units:
        other = find_type(key)
        if own and other and other.code == own.code:
            return key
    return None


def lab_sheet(spec: Spec, table: Table, model: FittedModel | None = None) -> Table:
    """The table in the spec's units or, for an update, in the model's."""
    table = table.as_lab_sheet({}) if table.wanted is None else table
    table.log.notices[:] = [notice for notice in table.log.notices if notice["kind"] != "unused_column"]
    wanted = {}
    for name in number_columns(spec, table):
        key = units_key(spec, table, name)
        wanted[name] = Meaning(key and spec.units[key], source=f"'{name}' of the {'model' if model else 'spec'}")
        if model:
            wanted[name] = wanted[name].completed(Meaning.of_name(name))
    measured = measured_columns(spec, table)
    meaning = model.meaning if model else Meaning.of(spec.measured_type, spec.unit, "the spec")
    for name in measured:
        if not model and convert(wanted[name], meaning) != 1:
            raise InputError(f"key 'units': has '{name}' in {wanted[name].unit}, but unit = '{spec.unit}'. Give one.")
        wanted[name] = meaning.completed(wanted[name])
    return table.as_lab_sheet(wanted, measured)


def with_table_units(spec: Spec, table: Table) -> tuple[Spec, Table]:
    """A unit that the table alone states becomes the model's, so that later tables are converted to it."""
    measured = measured_columns(spec, table)
    units = dict(spec.units)
    unit = spec.unit
    for name in number_columns(spec, table):
        own = table.wanted_as(name).unit
        if name in measured:
            unit = unit or own or table.stated_unit(name)
        elif units_key(spec, table, name) is None and (own := own or table.stated_unit(name)):
            units[name] = own
    if spec.measured_type and unit is None:
        raise InputError("key 'demand_type': needs 'unit', the unit of the table's demands: %, rad, g, ...")
    if (unit, units) != (spec.unit, spec.units):
        spec = spec.model_copy(update={"unit": unit, "units": units})
        table = lab_sheet(spec, table)
    return spec, table.convertible()
