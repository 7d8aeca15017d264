"""The columns by which a table of structural analyses says which of them collapsed or failed."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.tables.table import Table

# Whether a true value means failure.
_FLAGS = {"collapse": True, "collapsed": True, "converged": False}
# pelicun labels its flag like a demand: 1-ERROR-0-0.
_ERROR = re.compile(r"(?:(\d+)-)?ERROR-\d+-\d+", re.IGNORECASE)


@dataclass(frozen=True)
class Flags:
    columns: list[int]
    stripes: list[int | None]  # the one that each column is for, if its label says
    failed: Array  # (rows, columns)

    def rows(self, stripe: int | None = None) -> Array:
        applies = np.array([stripe is None or own in (None, stripe) for own in self.stripes], dtype=bool)
        return np.asarray(self.failed[:, applies].any(axis=1))


def read_flags(table: Table) -> Flags:
    """An empty cell flags nothing. Fractions are a measurement, such as the intensity at collapse, and no flag."""
    names = [name for name in _FLAGS if name in table] + list(filter(_ERROR.fullmatch, table.names))
    read = {name: table.numbers(name) for name in names}
    with suppress(InputError):  # it may be absent, or hold an error's words
        read["error"] = table.numbers("error")
    read = {name: values for name, values in read.items() if not np.any(np.nan_to_num(values) % 1)}
    failed = [~np.isnan(values) & ((values != 0) == _FLAGS.get(name, True)) for name, values in read.items()]
    return Flags(
        [table.index(name) for name in read],
        [int(found[1]) if found and found[1] else None for found in map(_ERROR.fullmatch, read)],
        np.array(failed, dtype=bool).reshape(len(read), len(table)).T,
    )
