"""The rows that a model was fitted to, kept with it so that it can be updated without the table."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, rows_named
from calib.notices import Notice, warning


@dataclass(frozen=True)
class Records:
    columns: dict[str, Array] = field(default_factory=dict)  # floats, or objects for text
    # A checksum of each cell of the table's other columns: it tells replicates from repeats.
    marks: dict[str, Array] = field(default_factory=dict)
    source: Array = field(default_factory=lambda: np.empty(0, dtype=object))
    row: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    form: Array = field(default_factory=lambda: np.empty(0, dtype=int))  # index into `forms`
    forms: tuple[dict, ...] = ()  # each [observed] section that rows came in
    # For a group whose labels recur, the groups that it lies within: W1 of one laboratory is not W1 of another.
    nested: dict[str, list[str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.row)

    def take(self, which: Array) -> "Records":
        return Records(
            {name: values[which] for name, values in self.columns.items()},
            {name: values[which] for name, values in self.marks.items()},
            self.source[which],
            self.row[which],
            self.form[which],
            self.forms,
            self.nested,
        )

    def join(self, later: "Records") -> "Records":
        forms = self.forms + tuple(form for form in later.forms if form not in self.forms)
        renumbered = np.array([forms.index(form) for form in later.forms], dtype=int)[later.form]
        sizes = (len(self), len(later))
        return Records(
            _stack((self.columns, later.columns), sizes),
            _stack((self.marks, later.marks), sizes),
            np.concatenate([self.source, later.source]),
            np.concatenate([self.row, later.row]),
            np.concatenate([self.form, renumbered]),
            forms,
            later.nested,
        )

    def name_rows(self, which: Array) -> str:
        source, row = self.source[which], self.row[which]
        parts = []
        for name in dict.fromkeys(source):
            rows = list(dict.fromkeys(row[source == name].tolist()))
            parts.append(f"{name}, {rows_named(rows)}")
        return "; ".join(parts)

    def warning(self, kind: str, which: Array, cause: str) -> Notice:
        return warning(kind, f"{self.name_rows(which)}: {cause}", self.row[which])

    def require(self, good: Array, cause: str) -> None:
        if not np.all(good):
            raise InputError(f"{self.name_rows(~good)}: {cause}")


def upper_end(column: str) -> str:
    """The name under which a column's cells such as >3 or 1.5-2 keep their upper ends; it holds the lower ones."""
    return f"`{column}` upper end"


def is_empty(values: Array) -> Array:
    return values == "" if values.dtype == object else np.isnan(values)


def _stack(parts: Sequence[dict[str, Array]], sizes: Sequence[int]) -> dict[str, Array]:
    like = {name: values for part in parts for name, values in part.items()}
    blank = {"O": "", "f": np.nan, "u": 0}
    stacked = {}
    for name, sample in like.items():
        pieces = [
            part[name] if name in part else np.full(size, blank[sample.dtype.kind], sample.dtype)
            for part, size in zip(parts, sizes, strict=True)
        ]
        stacked[name] = np.concatenate(pieces)
    return stacked
