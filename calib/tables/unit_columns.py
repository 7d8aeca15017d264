"""Columns that give a unit for each row, and the columns of numbers that they describe."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from calib.arrays import Array
from calib.tables.cells import is_quantity
from calib.tables.meaning import Meaning
from calib.tables.numbers import is_blank
from calib.tables.text import fold
from calib.tables.units import measure

_SAMPLE = 300
# What is left of `edp_unit` and `edp_value` without these is what they have in common.
_FILLERS = {"unit", "units", "uom", "value", "val", "of"}


def units_in(cells: Array) -> list[str]:
    """The known units in a column that holds little else, the commonest first."""
    counts = Counter(cell for cell in cells.tolist() if not is_blank(cell))
    known = [cell for cell in counts if isinstance(cell, str) and measure(cell)]
    # One capital letter is a class or a direction.
    is_telling = any(len(unit) > 1 or unit in "%gm" for unit in known)
    if not is_telling or 2 * sum(counts[unit] for unit in known) <= counts.total():
        return []
    return sorted(known, key=lambda unit: (-counts[unit], unit))


def find_unit_columns(
    names: Sequence[str], cells: Array, wanted: Mapping[int, Meaning], alike: Collection[int]
) -> tuple[dict[int, int], list[int]]:
    """For each wanted column that has one, its column of units; and the columns of units that may be for any of them.

    The columns in `alike` hold one quantity, so one column of units serves them all.
    """
    sample = cells[:: len(cells) // _SAMPLE + 1]
    unit_columns = [at for at in range(len(names)) if at not in wanted and units_in(sample[:, at])]
    if not unit_columns:
        return {}, []
    numeric = [at for at in range(len(names)) if any(map(is_quantity, sample[:, at].tolist()))]
    found: dict[int, int] = {}
    unplaced = []
    for at in unit_columns:
        units = [Meaning(unit) for unit in units_in(cells[:, at])]
        stem = _stem(names[at])
        named = [own for own in numeric if stem and _stem(names[own]) == stem]
        fitting = [own for own, meaning in wanted.items() if any(unit.can_become(meaning) for unit in units)]
        sure = [own for own in fitting if wanted[own].quantity]
        if named:
            found |= {own: at for own in named if own in wanted}
            continue
        if at - 1 in (sure or fitting) or (at - 1 in wanted and not fitting):
            owners = [at - 1]
        elif at - 1 not in numeric or not _stem(names[at]):
            owners = sure or fitting
        else:
            owners = []
        if owners and (len(owners) == 1 or set(owners) <= set(alike)):
            shared = dict.fromkeys(alike if owners[0] in alike else (), at)
            found = shared | found | dict.fromkeys(owners, at)
        elif fitting:
            unplaced.append(at)
    return found, unplaced


def _stem(name: str) -> list[str]:
    return [word for word in re.findall(r"[^\W_]+", fold(name)) if word not in _FILLERS]
