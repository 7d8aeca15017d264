"""Numbers as people type them: decimal commas, digit grouping, yes and no, marks for 'no value'."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.arrays import Array

_NO_VALUE = {"", "-", "--", "–", "—", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
TRUTH = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0}
TRUTH |= {"wahr": 1.0, "falsch": 0.0, "vrai": 1.0, "faux": 0.0, "verdadero": 1.0, "falso": 0.0, "vero": 1.0}
_INFINITE = re.compile(r"([+-]?)(inf|infinity|∞)")
_PLAIN = {mark: re.compile(rf"[+-]?(\d+\{mark}?\d*|\{mark}\d+)([eE][+-]?\d+)?", re.ASCII) for mark in (".", ",")}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([\{other} '’\u00a0\u202f\u2009]\d{{3}})+(\{mark}\d*)?", re.ASCII)
    for mark, other in ((".", ","), (",", "."))
}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)


_SIGNS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | dict.fromkeys(map(ord, "−‐‑‒﹣"), ord("-"))
_MONTHS = "jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
_DATE = re.compile(rf"({_MONTHS})[-. ]+\d+|\d+[-. ]+({_MONTHS})|\d+([-/.])\d+\3\d+( [\d:]+)?|\d+月\d+日", re.IGNORECASE)


@dataclass(frozen=True)
class Percent:
    """A workbook's cell in percent format: it holds 0.018, and shows 1.8%."""

    ratio: float

    def __str__(self) -> str:
        return f"{100 * self.ratio:.12g}%"


def plain_signs(text: str) -> str:
    """With full-width signs and any minus as in ASCII. Raised digits stay, or 2.1² would be 2.12."""
    text = text if text.isascii() else text.translate(_SIGNS)
    return "-" + text[1:] if text.startswith("–") else text


class BadNumber(ValueError):
    def __init__(self, position: int, cause: str) -> None:
        super().__init__(cause)
        self.position = position


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.casefold() in _NO_VALUE
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return any(_read(cell, mark) is not None for mark in ".,") or cell.casefold() in TRUTH
    return isinstance(cell, int | float | Percent) and not is_blank(cell)


def _read(text: str, mark: str) -> float | None:
    text = plain_signs(text).lstrip("'")
    if len(text) > 100:
        return None
    if _PLAIN[mark].fullmatch(text):
        value = float(text.replace(",", "."))
        return value if math.isfinite(value) else None
    if _GROUPED[mark].fullmatch(text):
        return float(re.sub(rf"[^\d+\-\{mark}]", "", text).replace(",", "."))
    infinite = _INFINITE.fullmatch(text.casefold())
    return float(infinite[1] + "inf") if infinite else None


def decimal_mark(cells: Iterable[Any]) -> str | None:
    """The mark that most cells leave no doubt about, if any does."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell) and not _EITHER.fullmatch(cell):
            for mark in votes:
                votes[mark] += _read(cell, mark) is not None
    return None if votes["."] == votes[","] else max(votes, key=votes.__getitem__)


def parse_numbers(cells: Sequence[Any], mark: str, declared: bool) -> Array:
    """NaN for a cell with no value. `declared` says that the user stated the decimal mark."""
    known: dict[Any, float] = {}
    distinct = dict.fromkeys(cells)
    texts = [cell for cell in distinct if isinstance(cell, str)]
    other = "," if mark == "." else "."
    # 1,250 among decimal points may be a typo for 1.250, unless its column plainly groups digits.
    plain_marks = (text for text in texts if other in text and not _EITHER.fullmatch(text))
    grouped = declared or any(_read(text, mark) is not None for text in plain_marks)
    flags = all(is_blank(cell) or _is_flag(cell) for cell in distinct)
    for cell in distinct:
        try:
            known[cell] = _one(cell, mark, grouped, flags)
        except ValueError as error:
            raise BadNumber(list(cells).index(cell), str(error)) from None
    return np.array([known.get(cell, math.nan) for cell in cells], dtype=float)


def _is_flag(cell: Any) -> bool:
    return str(cell).casefold() in TRUTH or cell in (0, 1, "0", "1")


def _one(cell: Any, mark: str, grouped: bool, flags: bool) -> float:
    if is_blank(cell):
        return math.nan
    if isinstance(cell, int | float):
        return float(cell)
    if isinstance(cell, Percent):
        return cell.ratio
    if not isinstance(cell, str) or (_DATE.fullmatch(cell) and not is_number(cell)):
        raise ValueError(
            f"holds a date or time ({cell}), not a number. A spreadsheet turns a fraction such as 1/50, or a range "
            "such as 1-2, into a date. Format the cell as text and type it again."
        )
    if flags and cell.casefold() in TRUTH:
        return TRUTH[cell.casefold()]
    shown = cell if len(cell) < 40 else cell[:40] + "…"
    value = _read(cell, mark)
    other = "," if mark == "." else "."
    if value is not None and (grouped or other not in cell):
        return value
    if value is not None:
        raise ValueError(
            f"'{shown}' could be {value:g} or {value / 1000:g}. Correct it, or state the decimal mark "
            '(decimal = "." or ",").'
        )
    if _read(cell, other) is not None:
        raise ValueError(f"'{shown}' has the decimal mark '{other}', where the rest of the table has '{mark}'.")
    if cell.endswith("%") and is_number(cell[:-1].strip()):
        raise ValueError(f"'{shown}' could be meant in percent or as a ratio. Write the number without '%'.")
    raise ValueError(f"'{shown}' is not a number.")
