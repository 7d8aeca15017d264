"""Cells as people type them on a lab sheet: 1.8%, 35 MPa, 1/50, >3.0, 1.5-2.0 and 2.1*."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.tables.meaning import Meaning, convert
from calib.tables.numbers import BadNumber, Percent, is_blank, is_number, parse_numbers, plain_signs
from calib.tables.units import Unit, measure

_NUMBER = r"[+-]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?"
_QUANTITY = rf"({_NUMBER})(?: ?/ ?({_NUMBER}))? ?([%‰]g?|[A-Za-z]+(?:/[A-Za-z]+)?\^?[23²³]?)?"
_ONE = re.compile(rf"(>=|<=|=>|=<|[<>≥≤⩾⩽≧≦])? ?{_QUANTITY}", re.ASCII)
_RANGE = re.compile(rf"{_QUANTITY} ?(?:[-–—~]|to) ?{_QUANTITY}", re.ASCII)
# A raised digit after 10 is a power, and one after a letter belongs to the unit.
_FOOTNOTE = re.compile(r" ?(?:[*†‡§#ᵃᵇᶜᵈ]+|\^[a-z]|\([a-z*]\)|\[\w{1,2}\]|(?<=\d)(?<!\b10)[¹²³⁴⁵⁶⁷⁸⁹]\)?)$")
_FRACTION = "a fraction"


@dataclass(frozen=True)
class _Typed:
    """A lower and an upper end, each a number over a divisor, with its unit. None is an open end."""

    ends: tuple[tuple[str, str | None, str] | None, ...]
    has_footnote: bool


@dataclass(frozen=True)
class Column:
    """Equal ends are an exact value, and NaN no value."""

    lower: Array
    upper: Array
    remarks: list[tuple[str, Array, str]]  # a notice's kind, which cells, and how they were read
    typed_units: list[str]  # in its cells; a fraction's is "ratio"


def _split(cell: Any) -> _Typed | None:
    if not isinstance(cell, str) or len(cell) > 60 or is_blank(cell) or is_number(cell):
        return None
    text = " ".join(plain_signs(cell).split())
    bare = _FOOTNOTE.sub("", text)
    ends: tuple[Any, ...]
    if one := _ONE.fullmatch(bare):
        end = (one[2], one[3], one[4] or "")
        sign = one[1] or ""
        if not sign:
            ends = (end, end)
        elif set(sign) & set(">≥⩾≧"):
            ends = (end, None)
        else:
            ends = (None, end)
    elif both := _RANGE.fullmatch(bare):
        # A unit after one end serves both.
        first = (both[1], both[2], both[3] or both[6] or "")
        second = (both[4], both[5], both[6] or both[3] or "")
        ends = (first, second)
    else:
        return None
    known = all(is_number(end[0]) and (not end[2] or measure(end[2])) for end in ends if end)
    return _Typed(ends, bare != text) if known else None


def is_quantity(cell: Any) -> bool:
    """A number, however it was typed."""
    return is_number(cell) or _split(cell) is not None


def digits(cell: Any) -> list[Any]:
    """The bare numbers in a cell."""
    typed = _split(cell)
    return [part for end in typed.ends if end for part in end[:2] if part] if typed else [cell]


def read_column(cells: Sequence[Any], mark: str, declared: bool, unit: str | None) -> Column:
    """In `unit`, the column's own. Without one, the cells must leave no doubt."""
    special = {cell: typed for cell in dict.fromkeys(cells) if (typed := _split(cell))}
    is_special = np.array([cell in special or isinstance(cell, Percent) for cell in cells], dtype=bool)
    bare = ["" if own else cell for cell, own in zip(cells, is_special, strict=True)]
    lower = parse_numbers(bare, mark, declared)
    upper = lower.copy()
    plain = lower[np.isfinite(lower)].tolist()
    units = np.full((2, len(cells)), "", dtype=object)
    for at in np.flatnonzero(is_special).tolist():
        if isinstance(cells[at], Percent):
            lower[at] = upper[at] = cells[at].ratio
            units[:, at] = "ratio"
            continue
        ends = special[cells[at]].ends
        for side, (values, end) in enumerate(zip((lower, upper), ends, strict=True)):
            try:
                values[at], units[side, at] = _end(end, side, mark, declared)
            except ValueError as error:
                raise BadNumber(at, str(error)) from None
            if end and not units[side, at]:
                plain.append(values[at])
    remarks = _convert(cells, (lower, upper), units, unit, np.abs(plain))
    if (lower > upper).any():
        at = int(np.argmax(lower > upper))
        raise BadNumber(at, f"the range '{cells[at]}' runs backwards.")
    footnotes = np.array([cell in special and special[cell].has_footnote for cell in cells], dtype=bool)
    if footnotes.any():
        remarks.append(
            ("footnote", footnotes, "a footnote mark was passed over. If it means 'not reached', type > in front.")
        )
    in_order = dict.fromkeys(units[:, is_special].T.ravel())
    found = ["ratio" if own == _FRACTION else own for own in in_order if own]
    return Column(lower, upper, remarks, found)


def _end(end: tuple[str, str | None, str] | None, side: int, mark: str, declared: bool) -> tuple[float, str]:
    if end is None:
        return (-math.inf, math.inf)[side], ""
    value, divisor = parse_numbers([end[0], end[1] or "1"], mark, declared).tolist()
    if not divisor:
        raise ValueError(f"'{end[0]}/{end[1]}' divides by zero.")
    return value / divisor, end[2] or (_FRACTION if end[1] else "")


def _convert(
    cells: Sequence[Any], ends: tuple[Array, Array], units: Array, wanted: str | None, plain: Array
) -> list[tuple[str, Array, str]]:
    typed = [unit for unit in dict.fromkeys(units.T.ravel().tolist()) if unit]
    target = measure(wanted) if wanted else None
    remarks = []
    for unit in typed:
        which = (units == unit).any(axis=0)
        at = int(np.argmax(which))
        own = measure("ratio" if unit == _FRACTION else unit)
        assert own is not None
        if target is None:
            in_unit = [values[units[side] == unit] for side, values in enumerate(ends)]
            sizes = np.abs(np.concatenate(in_unit))
            _require_no_doubt(cells[at], at, own, typed, sizes, plain)
            how = "as a ratio, so 1/50 or 2 % is 0.02" if own == measure("ratio") else f"in {unit}"
            remarks.append(
                ("unit_in_cells", which, f"the column has no stated unit, and is read {how}. State it to convert.")
            )
        elif own.quantity == target.quantity:
            factor = convert(Meaning("ratio" if unit == _FRACTION else unit), Meaning(wanted))
            for side, values in enumerate(ends):
                values[units[side] == unit] *= factor
        elif unit != _FRACTION:  # 3/8 in a column of inches is plain arithmetic
            raise BadNumber(at, f"'{cells[at]}' cannot be converted to the column's unit, {wanted}.")
    return remarks


def _require_no_doubt(cell: Any, at: int, own: Unit, typed: list[str], sizes: Array, plain: Array) -> None:
    """A unit may stand for the whole column if it is the only one, and the bare numbers are of its size."""
    alone = all(measure("ratio" if unit == _FRACTION else unit) == own for unit in typed)
    alike = True
    if len(plain):
        of_their_size = (plain.min() / 3 <= sizes) & (sizes <= 3 * plain.max())
        alike = own != measure("%") and bool(of_their_size.all())
    if not (alone and alike):
        cause = "may not be in its neighbours' unit"
        if own.quantity == "ratio":
            cause = "could be meant in percent or as a ratio"
        raise BadNumber(
            at,
            f"'{cell}' {cause}. State the column's unit in its header, as in 'drift (%)', or with --unit or --units.",
        )
