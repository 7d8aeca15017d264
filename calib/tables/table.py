"""A table whose columns are read on request, so that a fault is named by row and column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing, suggest
from calib.notices import Log, Notice, warning
from calib.tables.cells import digits, read_column
from calib.tables.numbers import BadNumber, decimal_mark, parse_numbers
from calib.tables.text import fold
from calib.tables.units import measure, unit_in_name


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
    # On a lab sheet, cells may carry units, bounds and footnote marks. This holds the units stated for its columns.
    stated_units: dict[int, str] | None = None
    log: Log = field(default_factory=Log)  # how its cells were read, gathered as columns are asked for

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: object) -> bool:
        return bool(self._matches(str(name)))

    def take(self, which: Array) -> "Table":
        return replace(self, cells=self.cells[which], rows=self.rows[which])

    def as_lab_sheet(self, units: dict[str, str]) -> "Table":
        stated = {at: unit for name, unit in units.items() for at in self._matches(name)}
        return replace(self, stated_units=stated, log=Log())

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
        return f"{self.source}, row{'s' * (len(rows) > 1)} {listing(rows)}"

    def warning(self, kind: str, which: Array, cause: str) -> Notice:
        return warning(kind, f"{self.name_rows(which)}: {cause}", self.rows[which])

    def _matches(self, name: str) -> list[int]:
        for spell in (str, fold, _bare):
            wanted = spell(name)
            found = [i for i, own in enumerate(self.names) if own and spell(own) == wanted]
            if found:
                return found
        numbered = re.fullmatch(r"(.+)#([1-9]\d?)", name)
        return self._matches(numbered[1])[int(numbered[2]) - 1 :][:1] if numbered else []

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
        for at in np.flatnonzero(lower < upper).tolist():
            cause = "is a bound or a range. Only the observed value can be one; here one number is needed."
            raise self.fault(at, name, f"'{self.cells[at, self.index(name)]}' {cause}")
        return lower

    def bounds(self, name: str) -> tuple[Array, Array]:
        """The lower and upper end of each cell, which are equal for a plain number."""
        at = self.index(name)
        cells = self.cells[:, at].tolist()
        mark, other = self.decimal, "," if self.decimal == "." else "."
        if not self.decimal_declared and any(isinstance(cell, str) and other in cell for cell in cells):
            mark = decimal_mark(part for cell in dict.fromkeys(cells) for part in digits(cell)) or mark
        try:
            if self.stated_units is None:
                return (values := parse_numbers(cells, mark, self.decimal_declared)), values
            column = read_column(cells, mark, self.decimal_declared, self.stated_units.get(at) or self.unit(name))
        except BadNumber as error:
            raise self.fault(error.position, name, str(error)) from None
        for kind, which, how in column.remarks:
            self.remark(kind, which, name, how)
        return column.lower, column.upper

    def remark(self, kind: str, which: Array, name: str, how: str, is_warning: bool = True) -> None:
        if which.any():
            say = self.log.warn if is_warning else self.log.note
            say(kind, f"{self.name_rows(which)}, column '{name}': {how}", self.rows[which])

    def unit(self, name: str) -> str | None:
        """As the column's name or a row under it gives it."""
        at = self.index(name)
        under = (label(cells[at]) for cells in self.subheader)
        return next(
            (text for text in under if text.strip("[]()") != "-" and measure(text)), unit_in_name(self.names[at])
        )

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


def _bare(name: str) -> str:
    return re.sub(r"[\s_]+", "", fold(name))
