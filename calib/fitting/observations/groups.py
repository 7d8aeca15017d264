"""Which rows share a programme or a specimen."""

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing
from calib.fitting.observations.rows import names_a_specimen
from calib.models.records import Records
from calib.tables import limits
from calib.tables.table import labels
from calib.tables.text import fold


def codes(*columns: Array) -> Array:
    """0, 1, ... for each distinct combination, whatever the order of the rows."""
    combined = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        if column.dtype == object:
            folded = {text: fold(text) for text in set(column)}
            column = np.array([folded[text] for text in column])
        distinct, own = np.unique(column, return_inverse=True)
        combined = np.unique(combined * len(distinct) + own, return_inverse=True)[1]
    return combined


def group_levels(records: Records, groups: list[str]) -> tuple[Array, list[str]]:
    """Each row's level in each group, (rows, groups)."""
    own = [codes(records.columns[name]) for name in groups]
    levels, warnings = list(own), []
    for at, name in enumerate(groups):
        spellings: dict[str, list[str]] = {}
        for text in dict.fromkeys(labels(records.columns[name])):
            spellings.setdefault(fold(text), []).append(text)
        merged = [" and ".join(texts) for texts in spellings.values() if len(texts) > 1]
        if merged:
            warnings.append(f"In '{name}', these differ only in letter case and count as one: {listing(merged)}.")
        for other, outer in zip(groups, own, strict=True):
            nested = codes(outer, own[at])
            if names_a_specimen(name) and not names_a_specimen(other) and nested.max() > levels[at].max():
                levels[at] = nested
                warnings.append(
                    f"Some names in '{name}' occur under more than one '{other}'. They count as different specimens."
                )
        count = levels[at].max() + 1
        if count > limits.GROUP_LEVELS:
            raise InputError(f"the group '{name}' has {count:,} levels, past the limit of {limits.GROUP_LEVELS:,}.")
        if count < 2:
            raise InputError(f"the group '{name}' has one level, so its scatter cannot be found. Leave it out.")
        if count < 5:
            warnings.append(f"The group '{name}' has only {count} levels, so tau[{name}] rests largely on its prior.")
    return np.column_stack(levels) if levels else np.empty((len(records), 0), dtype=int), warnings


def specimen_group(groups: list[str], level_counts: Array, rows: int) -> int | None:
    """The finest group, if its name or its few rows a level say that it stands for specimens."""
    if not len(level_counts):
        return None
    finest = int(np.argmax(level_counts))
    return finest if names_a_specimen(groups[finest]) or level_counts[finest] > rows / 5 else None
