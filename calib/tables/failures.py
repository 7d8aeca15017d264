"""The columns by which a table of structural analyses says which of them collapsed or failed."""

import re

import numpy as np

from calib.arrays import Array
from calib.tables.table import Table

# Whether a true value means failure.
_FLAGS = {"collapse": True, "collapsed": True, "converged": False}
# pelicun labels its flag like a demand: 1-ERROR-0-0.
_ERROR = re.compile(r"(?:(\d+)-)?ERROR(?:-\d+-\d+)?")


def flag_columns(table: Table) -> list[int]:
    named = [table.index(name) for name in _FLAGS if name in table]
    return named + [at for at, name in enumerate(table.names) if _ERROR.fullmatch(name)]


def flagged_rows(table: Table, stripe: int | None = None) -> Array:
    """An empty cell flags nothing."""
    flags = {name: fails for name, fails in _FLAGS.items() if name in table}
    for found in filter(None, map(_ERROR.fullmatch, table.names)):
        if None in (stripe, found[1]) or int(found[1]) == stripe:
            flags[found[0]] = True
    failed = np.zeros(len(table), dtype=bool)
    for name, fails in flags.items():
        values = table.numbers(name)
        failed |= ~np.isnan(values) & ((values != 0) == fails)
    return failed
