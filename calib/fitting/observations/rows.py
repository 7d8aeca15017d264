"""Takes from a table the rows and columns that a spec needs."""

import re
import zlib
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import PurePath

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, suggest
from calib.fitting.observations.terms import placeholder
from calib.fitting.spec import BOUNDS, Observed, Spec
from calib.models.equation import Category, Equation, ScatterTerm
from calib.models.expressions import Expression, likely_names, parse, quote_if_column
from calib.models.records import Records, is_empty, upper_end
from calib.notices import Notice, ReadAs
from calib.tables.numbers import is_blank, is_number
from calib.tables.states import hazus_names, read_states
from calib.tables.table import Table, label
from calib.tables.text import fold

_SPECIMEN = re.compile(r"(specimen|sample|test|wall|column|col|beam|unit)[\s_.-]*(id|name|no\.?|number|label)?")


_CATEGORY = re.compile(r"\s*C\((.+)\)\s*")


def names_a_specimen(column: str) -> bool:
    """A hint for notices. It decides no result."""
    return bool(_SPECIMEN.fullmatch(fold(column))) or fold(column).startswith("specimen")


def expected_names(spec: Spec) -> set[str]:
    observed = spec.observed.model_dump(exclude_none=True, exclude=set(BOUNDS)) if spec.observed else {}
    texts = [
        *(_unwrapped(term) for term in (*spec.candidates, *spec.scatter)),
        *spec.group,
        *(part for entry in spec.group for part in entry.split("/")),
        spec.where,
        spec.by,
        spec.deterministic,
        spec.factor,
    ]
    for given in observed.values():
        texts += [given] if isinstance(given, str) else given
    formulas = [text for text in texts if text and text != "1"]
    names = {name for text in formulas for name in likely_names(text)}
    return names - set(spec.constants)


def _unwrapped(term: str) -> str:
    found = _CATEGORY.fullmatch(term)
    return found[1] if found else term


def _category(term: str, table: Table | None, key: str, constants: Collection[str]) -> Category | None:
    """`C(column)`, or the name of a column of words. One that holds numbers, however mistyped, is no category."""
    marked = _unwrapped(term) != term and (table is None or term not in table)
    tree = parse(resolve(_unwrapped(term) if marked else term, table, key)).tree
    if marked and (tree[0] != "name" or table is None):
        raise InputError(f"key '{key}': C takes the name of one column of the table, as in C(loading).")
    if tree[0] != "name" or table is None or tree[1] in constants:
        return None
    distinct = set(table.cells[:, table.index(tree[1])].tolist())
    cells = [cell for cell in distinct if not is_blank(cell)]
    if marked:
        return Category(tree[1], not all(map(is_number, cells)))
    is_words = cells and all(map(_is_word, cells))
    return Category(tree[1], True) if is_words else None


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and cell[0].isalpha() and not is_number(cell)


def read_equation(spec: Spec, table: Table | None) -> Equation:
    """With every candidate term."""
    categories, expressions = {}, {}
    for key, terms in (("terms", spec.candidates), ("scatter", spec.scatter)):
        for term in terms:
            if category := _category(term, table, key, spec.constants):
                categories[term] = category
            expressions[term] = placeholder(category) if category else resolve(term, table, key)
    return Equation(
        spec.transform_name,
        {term: expressions[term] for term in spec.candidates},
        spec.deterministic and resolve(spec.deterministic, table, "deterministic"),
        floor=spec.observed.floor if spec.observed else None,
        # A fragility's demand has no upper end: its ceiling is that of a rig.
        ceiling=spec.observed.ceiling if spec.observed and not spec.is_fragility else None,
        factor=spec.factor and resolve(spec.factor, table, "factor"),
        power=spec.power,
        constants=tuple(spec.constants),
        scatter_terms={term: ScatterTerm(expressions[term]) for term in spec.scatter},
        categories=categories,
    )


def resolve(text: str, table: Table | None, key: str) -> str:
    """The expression that `text` stands for in this table."""
    resolved = quote_if_column(text, table if table is not None else ())
    try:
        parse(resolved)
    except InputError as error:
        hint = suggest(text, table.names) if table is not None else ""
        hint = f" If it is a column, the table lacks it. {hint}" if hint.startswith("Did") else ""
        raise InputError(f"key '{key}': {error}{hint}") from None
    return resolved


def resolve_observed(observed: Observed, table: Table) -> dict:
    form = observed.model_dump(exclude_none=True)
    if "specimen" in form and "failed" in form:  # a log of one state
        form["state"] = form.pop("failed")
    for key, given in form.items():
        if isinstance(given, list):
            form[key] = [resolve(text, table, f"observed.{key}") for text in given]
        elif key not in (*BOUNDS, "specimen"):
            form[key] = resolve(given, table, f"observed.{key}")
    return form


def observed_expressions(form: dict) -> list[Expression]:
    given = [value for key, value in form.items() if key not in (*BOUNDS, "specimen", "states")]
    texts = []
    for value in given:
        texts += value if isinstance(value, list) else [value]
    return [parse(text) for text in texts]


def bare_column(text: str, table: Table) -> str | None:
    """The column, if `text` is one and no more."""
    with suppress(InputError):
        tree = parse(quote_if_column(text, table)).tree
        return tree[1] if tree[0] == "name" and tree[1] in table else None
    return None


def with_state_names(spec: Spec, table: Table) -> Spec:
    """A column in Hazus's words names the states, where the spec does not name them all."""
    column = spec.observed and spec.observed.state and bare_column(spec.observed.state, table)
    names = hazus_names(table, column) if column else []
    given = spec.states or []
    starts_alike = len(names) > len(given) and names[: len(given)] == given
    is_short = starts_alike and not (spec.prior and spec.prior.median)
    return spec.model_copy(update={"states": names}) if is_short else spec


def _observed_columns(table: Table, form: dict, states: Sequence[str], inputs: Collection[str]) -> dict[str, Array]:
    """Those that are more than plain numbers: states in words, counts left blank, and bounds."""
    columns = {}
    if "state" in form and (name := bare_column(form["state"], table)):
        columns[name] = read_states(table, name, states)
    counted = [bare_column(text, table) for text in form.get("counts", [])]
    counts = {name: table.numbers(name) for name in counted if name}
    some = np.any([~np.isnan(values) for values in counts.values()], axis=0)
    for name, values in counts.items():
        table.remark("empty_count", np.isnan(values) & some, name, "an empty count is read as 0.")
        columns[name] = np.where(np.isnan(values) & some, 0.0, values)
    for text in (text for key in ("value", "lower", "upper") for text in form.get(key, [])):
        name = _scaled_column(parse(text).tree)
        if name is not None and name not in inputs:
            lower, upper = table.bounds(name)
            columns[name] = lower
            if (lower < upper).any():
                columns[upper_end(name)] = np.where(lower < upper, upper, np.nan)
    return columns


def _scaled_column(tree: tuple) -> str | None:
    """The column of `drift` or `drift / 100`, whose bounds stay bounds."""
    if tree[0] in ("*", "/") and tree[2][0] == "number" and tree[2][1] > 0:
        return _scaled_column(tree[1])
    if tree[0] == "*" and tree[1][0] == "number" and tree[1][1] > 0:
        return _scaled_column(tree[2])
    return tree[1] if tree[0] == "name" else None


def _read(table: Table, expressions: Iterable[Expression], constants: Collection[str] = ()) -> dict[str, Array]:
    expressions = list(expressions)
    text = {name for expression in expressions for name in expression.text_names}
    used = dict.fromkeys(name for expression in expressions for name in expression.names)
    names = [name for name in used if name not in constants]
    for expression in expressions:
        if both := sorted(expression.number_names & text):
            raise InputError(f"{table.source}: the column '{both[0]}' is used both as text and as a number.")
    return {name: table.text(name) if name in text else table.numbers(name) for name in names}


def select(table: Table, where: str | None) -> tuple[Table, list[Notice]]:
    if where is None:
        return table, []
    condition = parse(resolve(where, table, "where"))
    met = np.broadcast_to(condition(_read(table, [condition])), len(table))
    unknown = np.isnan(met)
    if not (met[~unknown] != 0).any():
        raise InputError(f"{table.source}: no row meets the condition where = {where!r}.")
    warnings = [table.warning("empty_cell", unknown, "left out, because a cell that 'where' needs is empty.")]
    return table.take(~unknown & (met != 0)), warnings if unknown.any() else []


def read_records(table: Table, equation: Equation, spec: Spec, form: dict, spare: Equation | None = None) -> Records:
    """`spare` holds terms whose columns are kept if the table has them, for a later selection."""
    expressions = equation.expressions + observed_expressions(form)
    constants = (spare or equation).constants
    if spare is not None:
        for candidate in spare.expressions:
            if all(name in table or name in constants for name in candidate.names):
                expressions.append(candidate)
    observed = _observed_columns(table, form, spec.states or [], equation.inputs)
    columns = _read(table, expressions, [*constants, *observed]) | observed
    categories = [own for own in equation.categories.values() if own.is_text and own.column in columns]
    for own in categories:
        # "None" is a level like any other, where "n/a" is not.
        levels = columns[own.column]
        levels[[is_blank(text) and fold(text) != "none" for text in levels]] = ""
    for name in [*spec.group, *filter(None, [form.get("specimen")])]:
        columns.setdefault(name, table.text(name))
    for name in (name for name, values in columns.items() if values.dtype == object):
        table.log.read_as.append(
            ReadAs(name=name, source=f"labels in {PurePath(table.source).name}", unit=None, converted_to=None)
        )
    used = {fold(table.names[table.index(name)]) for name in columns if name in table}
    marks = {}
    for at, name in enumerate(table.names):
        if name and fold(name) not in used:
            used.add(fold(name))
            marks[fold(name)] = _checksums(table, at)
    marking = (name for name in table.names if fold(name) in marks)
    specimen = next(filter(names_a_specimen, marking), None)
    if specimen is not None:
        with suppress(InputError):
            columns[fold(specimen)] = table.text(specimen)
    source = np.full(len(table), PurePath(table.source).name, dtype=object)
    return Records(columns, marks, source, table.rows, np.zeros(len(table), dtype=int), (form,))


def _checksums(table: Table, at: int) -> Array:
    """Zero for an empty cell, odd for text, even for a number."""
    cells = table.cells[:, at].tolist()
    known = {}
    for cell in dict.fromkeys(cells):
        text = fold(label(cell))
        numeric = is_number(cell)
        if numeric:
            with suppress(ValueError):
                text = f"{float(text.replace(',', '.')):.10g}"
        known[cell] = (zlib.crc32(text.encode()) | 3) - numeric if text else 0
    return np.array([known[cell] for cell in cells], dtype=np.uint32)


def _empty_cells(records: Records, equation: Equation, groups: list[str]) -> dict[str, Array]:
    """For each column, the rows that need it and lack it."""
    needs = {name: np.ones(len(records), dtype=bool) for name in (*equation.inputs, *groups)}
    for at, form in enumerate(records.forms):
        # An empty bound is an open end, and one of several states may go unrecorded.
        optional = ("lower", "upper") if len(form.get("value", [])) < 2 else ("value", "reached")
        required = {key: value for key, value in form.items() if key not in optional}
        own = records.take(records.form == at)
        for expression in observed_expressions(required):
            open_rows = np.zeros(len(records), dtype=bool)
            open_rows[records.form == at] = np.isnan(expression(own.columns))
            for name in expression.names:
                needs[name] = needs.get(name, False) | open_rows
        if "specimen" in form:
            needs[form["specimen"]] = needs.get(form["specimen"], False) | (records.form == at)
    return {
        name: rows & is_empty(records.columns[name]) if name in records.columns else rows
        for name, rows in needs.items()
    }


def is_complete(records: Records, equation: Equation, groups: list[str]) -> Array:
    is_whole = np.ones(len(records), dtype=bool)
    for empty in _empty_cells(records, equation, groups).values():
        is_whole &= ~empty
    return is_whole


def complete(records: Records, equation: Equation, groups: list[str]) -> tuple[Records, list[Notice]]:
    """Leaves out the rows with an empty cell that the model needs."""
    keep = np.ones(len(records), dtype=bool)
    notices = []
    for name, empty in _empty_cells(records, equation, groups).items():
        if empty.any():
            notices.append(records.warning("empty_cell", empty, f"left out, because '{name}' is empty."))
        keep &= ~empty
    if len(records) and not keep.any():
        raise InputError(f"no row is complete. {notices[0]['text']}")
    return records.take(keep), notices
