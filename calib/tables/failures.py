"""The columns by which a table of structural analyses says which of them collapsed or failed."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.tables.demand_types import full_label
from calib.tables.table import Table

# Whether a true value means failure.
_FLAGS = {"collapse": True, "collapsed": True, "converged": False}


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
    # pelicun labels its flag like a demand: 1-ERROR-0-0.
    errors = {}
    for name in table.names:
        demand = full_label(name)
        if demand and demand.name.upper() == "ERROR":
            errors[name] = demand.stripe
    names = [name for name in _FLAGS if name in table] + list(errors)
    read = {name: table.numbers(name) for name in names}
    with suppress(InputError):  # it may be absent, or hold an error's words
        read["error"] = table.numbers("error")
    read = {name: values for name, values in read.items() if not np.any(np.nan_to_num(values) % 1)}
    failed = []
    for name, values in read.items():
        means_failed = _FLAGS.get(name, True)
        failed.append(~np.isnan(values) & ((values != 0) == means_failed))
    return Flags(
        [table.index(name) for name in read],
        [errors.get(name) for name in read],
        np.array(failed, dtype=bool).reshape(len(read), len(table)).T,
    )
