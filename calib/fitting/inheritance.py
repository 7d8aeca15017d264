"""How an update reads its table. Each key is the first fit's, unless this update gives it."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calib.errors import InputError, listing
from calib.fitting.observations.rows import expected_names, observed_expressions
from calib.fitting.spec import BOUNDS, FORMS, Spec
from calib.models.expressions import parse, quote_if_column
from calib.models.model import FittedModel
from calib.notices import Log
from calib.tables import limits
from calib.tables.documents import read_document
from calib.tables.reading import read_table
from calib.tables.table import Table
from calib.tables.text import fold, shows_its_encoding
from calib.tables.units import read_header

# These describe one table. Every other key of a spec belongs to the model.
TABLE_KEYS = ("observed", "where", "sheet", "encoding", "decimal")
_BY_STATE = ("value", "lower", "upper", "reached")
_KINDS = ({"value", "reached", *BOUNDS}, {"lower", "upper"}, {"demand", "failed", "of", "counts"})
_WITHOUT = {
    "reached": "every value counts as reached",
    "of": "each row counts as one specimen",
    "specimen": "each row counts as another specimen",
    "state": "every value counts as the first state's",
    "lower": "no value has a lower bound",
    "upper": "no value has an upper bound",
}


@dataclass(frozen=True)
class NewTable:
    spec: Spec
    table: Table
    slots: list[int] | None  # the state of each of its columns, where that is not its place
    log: Log


def read_new_table(model: FittedModel, data: Any, keys: dict[str, Any]) -> NewTable:
    log = Log()
    first = _listed(model.spec.get("observed", {}))
    given = _listed(keys.get("observed", {}))
    if not given and (columns := model.provenance.get("record_columns")):
        first = {"value": columns}
    if not first and not given:
        raise InputError(
            f"The model '{model.name}' has no [observed] section. Say what the new table holds, as in --value COLUMN."
        )
    inherited = _fitting_with(first, given)
    names = _state_names(model)
    slots = None
    if model.is_fragility and "state" not in inherited | given:
        given, inherited, slots, names = _by_name(model, first, given, inherited, log)

    def spec_with(observed: dict[str, Any]) -> Spec:
        content = {key: own for key, own in model.spec.items() if key not in TABLE_KEYS[2:]} | keys
        content |= {"observed": observed, "where": content.get("where") or None}
        content |= {"states": names} if names else {}
        return read_document(content, "update").checked(Spec)

    spec = spec_with(inherited | given)
    table = _read(spec, data, model.spec)
    sheet = table.as_lab_sheet({})
    lacking = [key for key, own in inherited.items() if key not in BOUNDS and not _has(sheet, own)]
    if given and set(lacking) & set(_WITHOUT):
        # Whoever names the new table's columns may have left out one that it does not have.
        without = [key for key in lacking if key in _WITHOUT]
        observed = {key: own for key, own in inherited.items() if key not in without} | given
        if _is_form(set(observed)):
            spec = spec_with(observed)
            for key in without:
                log.warn("key_not_inherited", f"{table.source} lacks the first fit's '{key}', so {_WITHOUT[key]}.")
    elif lacking and not model.demand and (form := _later_form(model, sheet)):
        spec = spec_with({key: own for key, own in form.items() if key != "states"})
        slots = form.get("states")
        log.note("later_columns", f"{table.source} lacks the first fit's columns, and is read as a later table was.")
    return NewTable(spec, table, slots, log)


def _listed(observed: dict[str, Any]) -> dict[str, Any]:
    listed = dict(observed)
    for key, own in observed.items():
        if key in _BY_STATE and not isinstance(own, list | tuple):
            listed[key] = [own]
    return listed


def _is_form(keys: set[str]) -> bool:
    return any(needs <= keys <= needs | may for needs, may in FORMS)


def _fitting_with(first: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The most of the first fit's keys that make one form with those given."""
    if any(kind & set(given) and not kind & set(first) for kind in _KINDS):
        return {}
    rest = {key: own for key, own in first.items() if key not in given}
    if len(given.get("value", [])) > 1:
        rest = {key: own for key, own in rest.items() if key not in ("state", "specimen")}
    options = []
    for needs, may in FORMS:
        options.append({key: own for key, own in rest.items() if key in needs | may})
    fitting = [option for option in options if _is_form({*option, *given})]
    return max(fitting, key=len, default=rest)


def _state_names(model: FittedModel) -> list[str]:
    """Numbered states are left open, since new tests may reach a higher one."""
    names = list(model.equation.scale)
    return [] if names == [f"DS{at + 1}" for at in range(len(names))] else names


def _by_name(
    model: FittedModel, first: dict[str, Any], given: dict[str, Any], inherited: dict[str, Any], log: Log
) -> tuple[dict[str, Any], dict[str, Any], list[int] | None, list[str]]:
    """The keys with each column at its own state, the columns' states, and the names of all the states."""
    names = _state_names(model)
    key = next((key for key in ("value", "lower", "upper", "counts") if key in given), None)
    if key is None:
        return given, inherited, None, names
    columns = list(given[key])
    earlier = first.get(key) or []
    if key == "counts":  # the undamaged come first in every table, unless named otherwise
        slots = _slots(columns, [["", *model.equation.scale], earlier], log)
        counts = dict(zip(slots, columns, strict=True))
        size = max(max(slots), len(model.equation.scale)) + 1
        if names:
            names += [counts[at] for at in range(len(names) + 1, size)]
        by_state = [counts.get(at, "0") for at in range(size)]
        return given | {"counts": by_state}, inherited, None, names
    slots = _slots(columns, [list(model.equation.scale), earlier], log)
    if names:
        by_slot = sorted(zip(slots, columns, strict=True))
        names += [column for slot, column in by_slot if slot >= len(names)]
    for other in (other for other in _BY_STATE if other in inherited):
        if max(slots) >= len(inherited[other]):
            raise InputError(
                f"The first fit's '{other}' has no column for the new state. Give '{other}' for each state."
            )
        inherited = inherited | {other: [inherited[other][slot] for slot in slots]}
    return given, inherited, None if slots == list(range(len(slots))) else slots, names


def _slots(columns: list[str], known: list[list[str]], log: Log) -> list[int]:
    """By a state's name or its first column's. The others take the free states in order."""

    def bare(text: Any) -> str:
        return fold(read_header(str(text).strip("` ")).name)

    places = {bare(name): at for names in known for at, name in enumerate(names) if name}
    named = [places.get(bare(column)) for column in columns]
    named = [None if slot in named[:at] else slot for at, slot in enumerate(named)]
    free = (at for at in range(len(columns) + len(places)) if at not in named)
    slots = [next(free) if slot is None else slot for slot in named]
    states = known[0]
    taken = [
        f"'{column}' as {states[slot]}"
        for column, slot, name in zip(columns, slots, named, strict=True)
        if name is None and slot < len(states) and states[slot]
    ]
    if taken and len([*filter(None, states)]) > 1:
        say = log.warn if len(columns) < len(states) else log.note
        say("state_by_place", f"By its place, and not by its name, calib takes {listing(taken)}.")
    return slots


def _read(spec: Spec, data: Any, first: dict[str, Any]) -> Table:
    """The first fit's sheet, encoding and decimal mark count where the new file leaves them open."""
    is_file = isinstance(data, str | os.PathLike)
    encoding = spec.encoding
    may_inherit = not encoding and is_file and "encoding" in first
    if may_inherit and not shows_its_encoding(Path(data), limits.TABLE_BYTES):
        encoding = first["encoding"]
    settings: dict[str, Any] = {"encoding": encoding, "decimal": spec.decimal}
    settings["usual_decimal"] = None if spec.decimal else first.get("decimal")
    if not spec.sheet and "sheet" in first:
        with suppress(InputError):  # it is a text file, or has other sheets
            return read_table(data, expected_names(spec), sheet=first["sheet"], **settings)
    return read_table(data, expected_names(spec), sheet=spec.sheet, **settings)


def _has(table: Table, given: str | list[str]) -> bool:
    texts = [given] if isinstance(given, str) else given
    with suppress(InputError):
        expressions = (parse(quote_if_column(text, table)) for text in texts)
        return all(name in table for own in expressions for name in own.names)
    return False


def _later_form(model: FittedModel, table: Table) -> dict[str, Any] | None:
    for form in reversed(model.records.forms[1:]):
        names = [name for expression in observed_expressions(form) for name in expression.names]
        if all(name in table for name in (*names, *filter(None, [form.get("specimen")]))):
            return form
    return None
