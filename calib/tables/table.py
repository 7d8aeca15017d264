"""A table whose columns are read on request, so that a fault is named by row and column."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing, rows_named, suggest
from calib.notices import Log, Notice, warning
from calib.tables.cells import digits, read_column
from calib.tables.meaning import Meaning, convert
from calib.tables.numbers import BadNumber, decimal_mark, is_blank, parse_numbers
from calib.tables.text import fold
from calib.tables.unit_columns import find_unit_columns
from calib.tables.units import SYMBOLS, measure, read_header

Parsed = TypeVar("Parsed")


@dataclass(frozen=True)
class Table:
    source: str
    names: tuple[str, ...]
    cells: Array  # objects, (rows, columns)
    rows: Array  # as a spreadsheet numbers them
    decimal: str = "."
    decimal_declared: bool = False
    notices: tuple[Notice, ...] = ()  # on what was left out of it
    preamble: tuple[str, ...] = ()  # the text above the header
    subheader: tuple[Sequence[Any], ...] = ()  # units or descriptions under it
    short_rows: tuple[int, ...] = ()  # lines of text with fewer cells than the header
    # On a lab sheet, cells may carry units, bounds and footnote marks. This holds what its columns are wanted as.
    wanted: dict[int, Meaning] | None = None
    unit_columns: dict[int, int] = field(default_factory=dict)  # for a column, the one that gives each row's unit
    log: Log = field(default_factory=Log)  # how its cells were read, gathered as columns are asked for

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: object) -> bool:
        return bool(self._matches(str(name)))

    def take(self, which: Array) -> "Table":
        return replace(self, cells=self.cells[which], rows=self.rows[which])

    def as_lab_sheet(self, wanted: Mapping[str, Meaning], alike: Collection[str] = ()) -> "Table":
        """Each of these columns is converted as it is read. Those in `alike` hold one quantity."""
        sheet = replace(self, wanted={}, log=self.log + Log())
        by_place = {at: meaning for name, meaning in wanted.items() for at in sheet._matches(name)}
        together = [at for name in alike for at in sheet._matches(name)]
        unit_columns, unplaced = find_unit_columns(self.names, self.cells, by_place, together)
        for at in unplaced:
            sheet.log.warn(
                "unused_column",
                f"{self.source}: the column '{self.names[at]}' holds units, but not plainly those of a column in use, "
                "so it is not used. If it is for one, put it right after that column.",
            )
        return replace(sheet, wanted=by_place, unit_columns=unit_columns)

    def renamed(self, source: str) -> "Table":
        return replace(self, source=source)

    def fault(self, position: int, column: str | None, cause: str) -> InputError:
        place = f", column '{column}'" if column else ""
        return InputError(f"{self.source}, row {self.rows[position]}{place}: {cause}")

    def require(self, good: Array | np.bool_, column: str | None, cause: str) -> None:
        if not np.all(good):
            raise self.fault(int(np.argmin(good)), column, cause)

    def name_rows(self, which: Array) -> str:
        rows = self.rows[which].tolist()
        return f"{self.source}, {rows_named(rows)}"

    def warning(self, kind: str, which: Array, cause: str) -> Notice:
        return warning(kind, f"{self.name_rows(which)}: {cause}", self.rows[which])

    def _matches(self, name: str) -> list[int]:
        for spell in (str, fold, _bare):
            if found := _places(self.names, spell).get(spell(name)):
                return list(found)
        if numbered := re.fullmatch(r"(.+)#([1-9]\d?)", name):
            return self._matches(numbered[1])[int(numbered[2]) - 1 :][:1]
        if self.wanted is None:
            return []
        # A lab sheet converts, so `fc (ksi)` may stand for `fc` or for `fc (MPa)`.
        bare = _bare(read_header(name).name)
        return [i for i, own in enumerate(self.names) if own and _bare(read_header(own).name) == bare]

    def index(self, name: str) -> int:
        found = self._matches(name)
        if not found:
            raise InputError(f"{self.source}: no column '{name}'. {suggest(name, self.names)}")
        if any((self.cells[:, other] != self.cells[:, found[0]]).any() for other in found[1:]):
            raise InputError(
                f"{self.source}: columns {listing([i + 1 for i in found])} are all named '{name}' and differ. "
                f"Rename one, or write `{name}#1` for the first and `{name}#2` for the second."
            )
        return found[0]

    def numbers(self, name: str) -> Array:
        """NaN where a cell is empty."""
        lower, upper = self.bounds(name)
        if (lower < upper).any():
            at = int(np.argmax(lower < upper))
            cause = "is a bound or a range. Only the observed value can be one; here one number is needed."
            raise self.fault(at, name, f"'{self.cells[at, self.index(name)]}' {cause}")
        return lower

    def bounds(self, name: str) -> tuple[Array, Array]:
        """The lower and upper end of each cell, which are equal for a plain number."""
        if self.wanted is None:
            values = self._parsed(name, parse_numbers)
            return values, values
        wanted = self.wanted_as(name)
        is_new = all(row["name"] != name for row in self.log.read_as)
        lower, upper = np.full((2, len(self)), np.nan)
        for rows, given in self.meanings(name):
            if self.index(name) in self.unit_columns and not given.can_become(wanted):
                continue  # `convertible` names these rows
            part = self if rows.all() else self.take(rows)
            unit = given.stated_unit or wanted.unit or given.unit
            column = part._parsed(name, partial(read_column, unit=unit))
            for kind, which, how in column.remarks:
                part.remark(kind, which, name, how)
            factor = convert(given, wanted, self.log, name if is_new else None)
            if is_new and unit:
                for typed in column.typed_units:
                    own = Meaning(typed, source=f"cells of {self._file}")
                    if own.can_become(Meaning(unit)):
                        convert(own, Meaning(wanted.unit or unit), self.log, name)
            lower[rows] = factor * column.lower
            upper[rows] = factor * column.upper
        return lower, upper

    def _parsed(self, name: str, parse: Callable[[list[Any], str, bool], Parsed]) -> Parsed:
        cells = self.cells[:, self.index(name)].tolist()
        mark = self.decimal
        other = "," if self.decimal == "." else "."
        if not self.decimal_declared and any(isinstance(cell, str) and other in cell for cell in cells):
            numerals = (part for cell in dict.fromkeys(cells) for part in digits(cell))
            mark = decimal_mark(numerals) or mark
        try:
            return parse(cells, mark, self.decimal_declared)
        except BadNumber as error:
            raise self.fault(error.position, name, str(error)) from None

    def remark(self, kind: str, which: Array, name: str, how: str, is_warning: bool = True) -> None:
        if which.any():
            say = self.log.warn if is_warning else self.log.note
            say(kind, f"{self.name_rows(which)}, column '{name}': {how}", self.rows[which])

    @property
    def _file(self) -> str:
        return PurePath(self.source).name

    def wanted_as(self, name: str) -> Meaning:
        wanted = (self.wanted or {}).get(self.index(name), Meaning())
        # Whoever asks for `fc (MPa)` wants MPa.
        asked = Meaning(Meaning.of_name(name).stated_unit, source=f"'{name}'")
        return asked if asked.unit and not wanted.stated_unit and name not in self.names else wanted

    def meaning(self, name: str) -> Meaning:
        """As the column's header, or a row under it, gives it."""
        at = self.index(name)
        named = Meaning.of_name(self.names[at], f"the column '{self.names[at]}' of {self._file}")
        if fold(named.unit or "") in SYMBOLS and not named.can_become(self.wanted_as(name)):
            named = named.in_unit(None)
        under = self._unit_under(at)
        if under is None:
            return named
        stated = Meaning(under, source=f"the row under '{self.names[at]}' in {self._file}")
        if named.stated_unit and measure(under) and measure(under) != measure(named.stated_unit):
            raise InputError(f"{self.source}: the header '{self.names[at]}' and the unit under it, {under}, disagree.")
        convert(named, stated, self.log)
        return stated.completed(named)

    def _unit_under(self, at: int) -> str | None:
        for cells in self.subheader:
            texts = [label(cell) for cell in cells]
            # In a row of units, a short word that calib does not know is a unit too.
            has_units = any(measure(text) for text in texts if not is_blank(text))
            is_unit = measure(texts[at]) or (has_units and at and re.fullmatch(r"\S{1,10}", texts[at]))
            if is_unit and not is_blank(texts[at]):
                return texts[at].strip("[]() ") or None
        return None

    def meanings(self, name: str) -> list[tuple[Array, Meaning]]:
        """Which rows are in which unit, the most rows first."""
        usual = self.meaning(name)
        at = self.unit_columns.get(self.index(name))
        if at is None:
            return [(np.ones(len(self), dtype=bool), usual)]
        units = labels(self.cells[:, at])
        found = [
            (units == unit, Meaning(unit, source=f"the column '{self.names[at]}' of {self._file}").completed(usual))
            for unit in sorted(set(units))
            if not is_blank(unit)
        ]
        blank = ~np.any([rows for rows, _ in found] + [np.zeros(len(self), dtype=bool)], axis=0)
        if blank.any():
            found.append((blank, usual))
        return sorted(found, key=lambda own: -own[0].sum())

    def stated_unit(self, name: str) -> str | None:
        """The column's unit, wherever the table states it. Of several, the commonest that can be what is wanted."""
        meanings = [own for _, own in self.meanings(name)]
        wanted = self.wanted_as(name)
        stated = [own for own in meanings if own.stated_unit]
        if stated:
            return next((own for own in stated if own.can_become(wanted)), stated[0]).unit
        cells = set(self.cells[:, self.index(name)].tolist())
        texts = "".join(str(cell) for cell in cells if not isinstance(cell, float))
        is_typed = re.search(r"[^\d\s.,eE+-]", texts)
        if not is_typed:
            return None
        guess = meanings[0].unit
        try:
            column = self._parsed(name, partial(read_column, unit=guess))
        except InputError:  # it is text, or whoever reads it says what is wrong
            return None
        for kind, which, how in column.remarks:
            self.remark(kind, which, name, how)
        return (guess or column.typed_units[0]) if column.typed_units else None

    def convertible(self) -> "Table":
        """Without the rows that a column of units puts in another quantity."""
        kept = np.ones(len(self), dtype=bool)
        for at, meaning in (self.wanted or {}).items():
            parts = self.meanings(self.names[at]) if at in self.unit_columns else []
            others = [(rows, given) for rows, given in parts if not given.can_become(meaning)]
            for rows, given in others:
                if len(others) == len(parts):
                    convert(given, meaning)
                cause = (
                    f"left out, because '{self.names[self.unit_columns[at]]}' says {given.unit}, which cannot be "
                    f"converted to {meaning.unit}."
                )
                self.log.notices.append(self.warning("other_quantity", rows, cause))
                kept &= ~rows
        return self if kept.all() else self.take(kept)

    def filled(self, name: str) -> Array:
        """Numbers, where every cell must hold a finite one."""
        values = self.numbers(name)
        self.require(np.isfinite(values), name, "needs a number.")
        return values

    def positive(self, name: str) -> Array:
        values = self.filled(name)
        self.require(values > 0, name, "must be above zero.")
        return values

    @property
    def ids(self) -> Array:
        """The column ID; in pelicun's tables it may have no name, and comes first as a rule."""
        unnamed = (at for at, name in enumerate(self.names) if not name and (self.cells[:, at] != "").any())
        return labels(self.cells[:, self.index("ID") if "ID" in self else next(unnamed, 0)])

    def text(self, name: str) -> Array:
        return labels(self.cells[:, self.index(name)])

    def optional_text(self, name: str) -> Array:
        """Empty throughout, where the table lacks the column."""
        return self.text(name) if name in self else np.full(len(self), "", dtype=object)


def labels(cells: Array) -> Array:
    """Cells as text, with 3.0 from a workbook spelled as the 3 of a CSV file."""
    return np.array([label(cell) for cell in cells.tolist()], dtype=object)


def label(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.15g}"
    return " ".join(str(cell).split())


@lru_cache(maxsize=1024)
def _bare(name: str) -> str:
    return re.sub(r"[\s_]+", "", fold(name))


@lru_cache(maxsize=64)
def _places(names: tuple[str, ...], spell: Callable[[str], str]) -> dict[str, list[int]]:
    """A library's rows each ask for dozens of columns of one header."""
    found: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        if name:
            found.setdefault(spell(name), []).append(at)
    return found
