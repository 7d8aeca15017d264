"""Finds the table in a file: its header, and which rows are data."""

import csv
import os
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from calib.errors import InputError, listing, rows_named, shorten
from calib.notices import Notice, note
from calib.tables import limits
from calib.tables.cells import digits, is_quantity
from calib.tables.grid import Grid, Row, count_named, read_grid
from calib.tables.numbers import decimal_mark, is_blank, is_number
from calib.tables.summary_rows import find_summary_rows
from calib.tables.table import Table, label
from calib.tables.text import fold

_MISTYPED = re.compile(r"[^\[(]{0,2}\d\S*( \S{1,4})?")


def read_table(
    data: Any,
    expected: Collection[str] = (),
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    lists: Collection[str] = (),
    unheaded: Sequence[str] = (),
    usual_decimal: str | None = None,
) -> Table:
    """A path, a DataFrame or a dict of columns. `expected` column names help to find the header.

    Columns named in `lists` hold cells such as 1,2, which say nothing of the decimal mark. A file that is
    nothing but as many columns of numbers as `unheaded` has names takes those. `usual_decimal` counts only where the
    file does not show its own.
    """
    if isinstance(data, Table):
        return data
    if not isinstance(data, str | os.PathLike):
        return _without_summaries(_from_frame(data, decimal))
    grid = read_grid(Path(data), sheet, encoding, expected)
    if not grid.rows:
        raise InputError(f"{grid.source}: the file is empty.")
    first = [cell for cell in grid.rows[0][1] if cell != ""]
    if unheaded and len(first) == len(unheaded) and all(map(is_number, first)):
        names = iter(unheaded)
        grid.rows.insert(0, (0, [cell if cell == "" else next(names) for cell in grid.rows[0][1]]))
    at = _find_header(grid.rows, expected)
    header = grid.rows[at][1]
    named = max(i for i, cell in enumerate(header) if cell != "") + 1
    body, notices = _rectangle(grid, header, grid.rows[at + 1 :])
    numeric = _numeric_columns(body, len(header))
    subheader: list[Row] = []
    while len(body) > 1 and len(subheader) < 5 and _is_description(body[0][1], numeric):
        subheader.append(body.pop(0))
    if subheader:
        numbers = [number for number, _ in subheader]
        place = f"{grid.source}, {rows_named(numbers)}"
        cause = "no numbers here, so read as units or descriptions and left out."
        notices.append(note("subheader", f"{place}: {cause}", numbers))
    while len(body) > 1 and _is_footer(body[-1][1], numeric):
        number, cells = body.pop()
        words = shorten(next(label(cell) for cell in cells if cell != ""), 40)
        text = f"{grid.source}, row {number}: '{words}' was read as a note under the table and left out."
        notices.append(note("footer", text, [number]))
    if not body:
        raise InputError(f"{grid.source}: no rows of data under the header.")
    telling = [at for at, name in enumerate(header) if fold(label(name)) not in map(fold, lists)]
    parts = (part for _, cells in body[:2000] for at in telling for part in digits(cells[at]))
    if decimal or grid.delimiter == ",":
        mark = decimal or "."
    else:
        mark = decimal_mark(parts) or usual_decimal or _usual_mark(grid, body)
    table = Table(
        grid.source,
        tuple(label(cell) for cell in header),
        np.array([cells for _, cells in body], dtype=object),
        np.array([number for number, _ in body]),
        mark,
        mark in (decimal, usual_decimal),
        tuple(notices),
        tuple(" ".join(label(cell) for cell in cells if cell != "") for _, cells in grid.rows[:at]),
        tuple(cells for _, cells in subheader),
        tuple(number for number, cells in grid.rows[at + 1 :] if grid.delimiter and len(cells) < named),
    )
    return _without_summaries(table)


def read_tidy(path: Path) -> Table:
    """A CSV file that comes with a package. Searching it for titles, units and summaries would slow every run."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *body = csv.reader(file)
    cells = np.array([list(map(str.strip, row)) for row in body], dtype=object)
    return Table(str(path), tuple(header), cells, np.arange(2, len(body) + 2))


def _without_summaries(table: Table) -> Table:
    numeric = _numeric_columns(list(enumerate(table.cells[:200].tolist())), len(table.names))
    left_out, doubtful = find_summary_rows(table.names, table.cells, numeric) if numeric else ({}, {})
    notices = []
    for kind, found, how in (
        ("summary_rows", left_out, "read as a summary of the other rows, or a note on them, and left out."),
        ("possible_summary_rows", doubtful, "kept as data. Delete any that is a summary of the other rows."),
    ):
        if found:
            words = listing([f"'{shorten(word, 30)}'" for word in dict.fromkeys(found.values())])
            notices.append(table.warning(kind, np.array(list(found)), f"{words} {how}"))
    kept = table.take(np.delete(np.arange(len(table)), list(left_out))) if left_out else table
    return replace(kept, notices=(*table.notices, *notices))


def _usual_mark(grid: Grid, body: list[Row]) -> str:
    texts = (cell for _, cells in body[:2000] for cell in cells if isinstance(cell, str))
    commas = any("," in text and is_number(text) for text in texts)
    return "," if grid.delimiter == ";" and commas else "."


def _find_header(rows: list[Row], expected: Collection[str]) -> int:
    top = [[cell for cell in cells if cell != ""] for _, cells in rows[:100]]
    hits = [count_named(cells, expected) for cells in top]
    usual = Counter(len(cells) for cells in top[len(top) // 2 :]).most_common(1)[0][0]
    wide = [len(cells) >= min(max(2, 0.6 * usual), usual) for cells in top]
    if max(hits):
        return max(range(len(top)), key=lambda i: (hits[i], wide[i], -i))
    # pandas leaves the first name empty, so a header can have one cell fewer than its rows.
    at = wide.index(True)
    above = rows[at - 1][1] if at else []
    lacks_first = above and above[0] == "" and len(top[at - 1]) == usual - 1
    is_header = lacks_first and len(above) == len(rows[at][1])
    return at - 1 if is_header else at


def _rectangle(grid: Grid, header: list[Any], rows: list[Row]) -> tuple[list[Row], list[Notice]]:
    width = len(header)
    named = max(i for i, cell in enumerate(header) if cell != "") + 1
    body, repeated = [], []
    for number, cells in rows:
        if cells == header:
            repeated.append(number)
            continue
        # In text, a stray delimiter shifts every later cell into the wrong column.
        if grid.delimiter and len(cells) > width and any(cell != "" for cell in cells[named:]):
            raise InputError(
                f"{grid.source}, row {number}: {len(cells)} cells, where the header has {width}. "
                f"Is there a stray '{grid.delimiter}', or a decimal comma?"
            )
        body.append((number, cells if len(cells) == width else (cells + [""] * width)[:width]))
    text = f"{grid.source}: the header is repeated in rows {listing(repeated)}, left out."
    return body, [note("repeated_header", text, repeated)] if repeated else []


def _numeric_columns(body: list[Row], width: int) -> list[int]:
    sample = [cells for _, cells in body[:200]]
    found = []
    for at in range(width):
        # Cells repeat, and a frame's may be anything, so each text is judged once.
        texts = Counter(cells[at] for cells in sample if isinstance(cells[at], str))
        counts = list(texts.items())
        counts += [(cells[at], 1) for cells in sample if not isinstance(cells[at], str)]
        filled = [(is_quantity(cell), count) for cell, count in counts if not is_blank(cell)]
        quantities = sum(count for counted, count in filled if counted)
        if filled and 2 * quantities >= sum(count for _, count in filled):
            found.append(at)
    return found


def _is_description(cells: list[Any], numeric: list[int]) -> bool:
    words = [cells[i] for i in numeric if not is_blank(cells[i])]
    if not numeric or any(is_quantity(cell) or not isinstance(cell, str) for cell in words):
        return False
    if not words:
        return len(numeric) > 1 and sum(not is_blank(cell) for cell in cells) <= 1
    return not all(_MISTYPED.fullmatch(word) for word in words)


def _is_footer(cells: list[Any], numeric: list[int]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    if not numeric or not isinstance(filled[0], str):
        return False
    sentence = len(filled) == 1 < len(cells) and re.search(r"[^\W\d]{3}[: ]|^[#*†]", filled[0])
    alone = len(cells) == 1 and re.match(r"[#*†] ?[^\W\d]", filled[0])
    return bool(sentence or alone)


def _from_frame(data: Any, decimal: str | None) -> Table:
    import pandas as pd

    try:
        frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(data)
    except (ValueError, TypeError) as error:
        raise InputError(f"The data must be a path, a DataFrame or a dict of columns ({error}).") from None
    if not 0 < len(frame) <= limits.ROWS:
        raise InputError(f"The table has {len(frame):,} rows; it needs from 1 to {limits.ROWS:,}.")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    cells = frame.astype(object).to_numpy(copy=True)
    cells[frame.isna().to_numpy()] = ""
    for column, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            cells[:, column] = [_plain(cell) for cell in cells[:, column]]
    names = tuple(label(name) for name in frame.columns)
    numbers = np.arange(1, len(frame) + 1)
    return Table("the table", names, cells, numbers, decimal or ".", decimal is not None)


def _plain(cell: Any) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return cell if isinstance(cell, int | float) else str(cell).strip()
