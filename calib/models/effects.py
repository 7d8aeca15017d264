"""The fitted effect of each programme or specimen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.models.records import Records
from calib.tables.table import label, labels
from calib.tables.text import fold

NEW = -1  # stands for a level that the model has not seen


@dataclass(frozen=True)
class GroupEffects:
    group: str
    levels: tuple[str, ...]
    draws: Array  # (draws, levels), joint with the posterior's
    of_record: Array  # each record's level

    def lies_within(self, other: "GroupEffects") -> bool:
        """Whether each of its levels belongs to one level of the other, as a specimen does to a programme."""
        pairs = self.of_record * len(other.levels) + other.of_record
        return len(np.unique(pairs)) == len(self.levels)


def find_levels(effects: Sequence[GroupEffects], records: Records, named: Mapping[str, Any]) -> list[int]:
    """The level of each group, given the names of some.

    A known specimen implies its programme. A specimen of another programme is new, whatever its name.
    """
    rows = {
        own.group: np.array([fold(text) for text in labels(records.columns[own.group])])
        == fold(label(named[own.group]))
        for own in effects
        if named.get(own.group, "") != ""
    }
    found = [NEW] * len(effects)
    for own in (own for own in effects if own.group in rows):
        outer = [at for at, other in enumerate(effects) if own.lies_within(other)]
        in_outer = [rows[effects[at].group] for at in outer if effects[at].group in rows]
        match = np.flatnonzero(np.all(in_outer, axis=0))
        if len(set(own.of_record[match])) > 1:
            others = " and ".join(f"'{effects[at].group}'" for at in outer if effects[at] is not own)
            raise InputError(f"several values of {others} have a {own.group} '{named[own.group]}'. Say which.")
        if len(match):
            for at in outer:
                found[at] = int(effects[at].of_record[match[0]])
    return found
