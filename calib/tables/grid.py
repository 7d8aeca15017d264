"""From a CSV, TSV, Excel or Parquet file to its non-empty rows of cells."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any
from warnings import catch_warnings

from calib.errors import InputError, suggest
from calib.tables import limits, parquet
from calib.tables.numbers import Percent
from calib.tables.table import label
from calib.tables.text import decode, fold, read_bytes
from calib.tables.units import read_header

Row = tuple[int, list[Any]]

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LAST_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d+)"[^>]*[^/]>')


@dataclass(frozen=True)
class Grid:
    """Rows with the numbers that a spreadsheet shows for them. An empty cell is ""."""

    source: str
    rows: list[Row]
    delimiter: str | None


def read_grid(path: Path, sheet: str | None, encoding: str | None, expected: Collection[str]) -> Grid:
    content = read_bytes(path, limits.TABLE_BYTES)
    if content.startswith(_WORKBOOK_MARKS):
        return _workbook(content, str(path), sheet, expected)
    if sheet is not None:
        kind = "Parquet" if parquet.is_parquet(content) else "text"
        raise InputError(f"{path}: a sheet ('{sheet}') is named, but this is a {kind} file, not a workbook.")
    if parquet.is_parquet(content):
        rows = parquet.parquet_rows(content, str(path), _check_size)
        return Grid(str(path), _collect(enumerate(rows, 1), str(path)), None)
    return _delimited(decode(content, str(path), encoding, expected), str(path), expected)


def _collect(rows: Iterable[Row], source: str) -> list[Row]:
    kept: list[Row] = []
    widest = 0
    for number, cells in rows:
        cells = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
        if cells.count("") == len(cells):
            continue
        kept.append((number, cells))
        widest = max(widest, len(cells))
        _check_size(len(kept), widest, source)
    return kept


def _check_size(rows: int, columns: int, source: str) -> None:
    if rows > limits.ROWS + 100 or columns > limits.COLUMNS or rows * columns > limits.CELLS:
        raise InputError(
            f"{source}: past the limit of {limits.ROWS:,} rows, {limits.COLUMNS:,} columns "
            f"or {limits.CELLS:,} cells. Keep only the rows and columns that you need."
        )


def _delimited(text: str, source: str, expected: Collection[str]) -> Grid:
    if _is_numbers_between_spaces(text):
        text = "\n".join("\t".join(line.split()) for line in text.splitlines())
    declared = re.match(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = max("\t;,|", key=lambda candidate: _regularity(text, candidate, expected))
    return Grid(source, _collect(_split(text, delimiter, source), source), delimiter)


def _is_numbers_between_spaces(text: str) -> bool:
    """As programs print columns, with no header."""
    lines = [line for line in text[:5000].splitlines()[:-1] if line.strip()]
    return bool(lines) and all(re.fullmatch(r" *[\d.eE+-]+( +[\d.eE+-]+)+ *", line) for line in lines)


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)


def _split(text: str, delimiter: str, source: str) -> Iterator[Row]:
    number = 0
    try:
        for number, cells in enumerate(_reader(text, delimiter), start=1):
            # An unclosed quotation mark swallows the rows below it.
            if any(
                "\n" in cell
                and cell.count(delimiter) >= max(len(cells) - 1, 1) * cell.count("\n")
                and re.search(rf"\n.*\d{re.escape(delimiter)}|{re.escape(delimiter)}\d[^\n]*\n", cell)
                for cell in cells
            ):
                raise csv.Error("a cell runs over several rows")
            yield number, cells
            number += 1
    except csv.Error as error:
        raise InputError(f"{source}, row {max(number, 1)}: {error}. Is a quotation mark left open?") from None


def _regularity(text: str, delimiter: str, expected: Collection[str]) -> tuple[int, float]:
    """How many expected names this delimiter sets apart, then how evenly it cuts the rows."""
    try:
        rows = [row for row in islice(_reader(text[:500_000], delimiter), 200) if any(row)]
    except csv.Error:
        rows = [line.split(delimiter) for line in text[:500_000].splitlines()[:200]]
    hits = [count_named(row, expected) for row in rows[:50]]
    if any(hits):
        table = rows[hits.index(max(hits)) :]
        return max(hits), sum(len(row) == len(table[0]) for row in table) / len(table)
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return 0, (widths.total() + max(widths.values(), default=0)) / max(len(rows), 1)


def count_named(cells: list[Any], expected: Collection[str]) -> int:
    names = [label(cell) for cell in cells]
    names += [read_header(name).name for name in names if name.endswith((")", "]", "%"))]
    return len({fold(name) for name in expected} & set(map(fold, names)))


def _workbook(content: bytes, source: str, sheet: str | None, expected: Collection[str]) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_archive(content, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if sheet is not None:
            names = [name for name in names if fold(name) == fold(sheet)]
            if not names:
                raise InputError(f"{source}: no sheet '{sheet}'. {suggest(sheet, book.sheet_names)}")
        sheets = {}
        for title in names:
            cells = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            sheets[title] = _collect(enumerate(cells, 1), source)
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise InputError(f"{source}: cannot be opened as a workbook ({error}).") from None
    found = {}
    for name, rows in sheets.items():
        if rows:
            found[name] = max(count_named(cells, expected) for _, cells in rows[:50])
    best = [name for name in found if found[name] == max(found.values())]
    if len(best) > 1:
        raise InputError(f"{source}: the table could be on any of the sheets {', '.join(best)}. Name the sheet.")
    if not best:
        return Grid(source, [], None)
    _mark_percents(content, best[0], sheets[best[0]])
    named = source if len(book.sheet_names) == 1 else f"{source} [{best[0]}]"
    return Grid(named, sheets[best[0]], None)


def _mark_percents(content: bytes, sheet: str, rows: list[Row]) -> None:
    """calamine is quick but gives no formats, so openpyxl reads a workbook again if one of its styles is a percent."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if not {"xl/styles.xml", "xl/workbook.xml"} <= set(archive.namelist()):
            return
        if not re.search(rb'numFmtId="(9|10)"|formatCode="[^"]*%', archive.read("xl/styles.xml")):
            return
    import openpyxl

    with catch_warnings(action="ignore"):  # of features that it would lose on saving
        page = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)[sheet]
        page.reset_dimensions()
        by_number = dict(rows)
        cells = (cell for row in page.iter_rows() for cell in row)
        for cell in cells:
            if type(cell.value) not in (int, float):
                continue
            # A percent sign in quotation marks is only a label.
            if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
                by_number[cell.row][cell.column - 1] = Percent(float(cell.value))


def _check_archive(content: bytes, source: str) -> None:
    """A small workbook can unpack to a huge sheet, which is read as a full rectangle."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > 2 * limits.TABLE_BYTES:
            raise InputError(f"{source}: unpacks to more than the limit of {2 * limits.TABLE_BYTES / 1e6:g} MB.")
        for name in archive.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                rows, letters = 0, (0, b"")
                for cell in _LAST_CELL.finditer(archive.read(name)):
                    rows = max(rows, int(cell[2]))
                    letters = max(letters, (len(cell[1]), cell[1]))
                columns = 0
                for letter in letters[1]:
                    columns = 26 * columns + letter - ord("A") + 1
                _check_size(rows, columns, source)
