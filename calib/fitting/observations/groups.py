"""Which rows share a programme or a specimen."""

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing
from calib.models.effects import GroupEffects
from calib.models.records import Records
from calib.notices import Notice, note, warning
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


def level_codes(records: Records, group: str) -> Array:
    return codes(*(records.columns[name] for name in (*records.nested.get(group, ()), group)))


def lies_within(inner: Array, outer: Array) -> bool:
    return bool(codes(inner, outer).max() == codes(inner).max())


def group_levels(records: Records, groups: list[str]) -> tuple[Array, list[Notice]]:
    """Each row's level in each group, (rows, groups)."""
    levels = [level_codes(records, name) for name in groups]
    notices = []
    for at, name in enumerate(groups):
        spellings: dict[str, list[str]] = {}
        for text in dict.fromkeys(labels(records.columns[name])):
            spellings.setdefault(fold(text), []).append(text)
        merged = [" and ".join(texts) for texts in spellings.values() if len(texts) > 1]
        if merged:
            notices.append(
                warning(
                    "letter_case", f"In '{name}', these differ only in letter case and count as one: {listing(merged)}."
                )
            )
        count = levels[at].max() + 1
        if count > limits.GROUP_LEVELS:
            raise InputError(f"the group '{name}' has {count:,} levels, past the limit of {limits.GROUP_LEVELS:,}.")
        if count < 2:
            raise InputError(f"the group '{name}' has one level, so its scatter cannot be found. Leave it out.")
        if count < 5:
            notices.append(
                note(
                    "few_levels",
                    f"The group '{name}' has only {count} levels, so tau[{name}] rests largely on its prior.",
                )
            )
    return np.column_stack(levels) if levels else np.empty((len(records), 0), dtype=int), notices


def level_names(records: Records, groups: list[str]) -> list[tuple[str, ...]]:
    """Where a specimen's name recurs, each has its programme's in front."""
    found = []
    for name, of_record in zip(groups, group_levels(records, groups)[0].T, strict=True):
        first = np.unique(of_record, return_index=True)[1]
        names = tuple(labels(records.columns[name][first]))
        if len(set(map(fold, names))) < len(names):
            outer = [labels(records.columns[other][first]) for other in records.nested[name]]
            names = tuple(" / ".join(parts) for parts in zip(*outer, names, strict=True))
        found.append(names)
    return found


def named_effects(records: Records, groups: list[str], draws: Array) -> tuple[GroupEffects, ...]:
    """`draws` holds the levels of one group after those of another."""
    names = level_names(records, groups)
    levels = group_levels(records, groups)[0]
    starts = np.cumsum([len(own) for own in names])[:-1]
    parts = np.split(draws.astype(np.float32, copy=False), starts, axis=1)
    return tuple(map(GroupEffects, groups, names, parts, levels.T))


def specimen_group(levels: Array, rows: int) -> int | None:
    """The finest group, if it lies within another or has few rows a level, as specimens do."""
    if not levels.size:
        return None
    counts = levels.max(axis=0) + 1
    finest = int(np.argmax(counts))
    others = np.delete(levels, finest, axis=1).T
    is_nested = any(lies_within(levels[:, finest], outer) for outer in others)
    return finest if is_nested or counts[finest] > rows / 5 else None
