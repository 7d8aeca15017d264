"""The columns by which a table of structural analyses says which of them collapsed or failed."""

import re
from contextlib import suppress

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.tables.table import Table

# Whether a true value means failure.
_FLAGS = {"collapse": True, "collapsed": True, "converged": False}
# pelicun labels its flag like a demand: 1-ERROR-0-0.
_ERROR = re.compile(r"(?:(\d+)-)?ERROR-\d+-\d+", re.IGNORECASE)


def _flags(table: Table) -> dict[str, bool]:
    """A column of fractions is a measurement, such as the intensity at collapse, and so are an error's words."""
    flags = {name: fails for name, fails in _FLAGS.items() if name in table}
    flags |= {name: True for name in table.names if _ERROR.fullmatch(name)}
    with suppress(InputError):
        table.numbers("error")
        flags["error"] = True
    return {name: fails for name, fails in flags.items() if not np.any(np.nan_to_num(table.numbers(name)) % 1)}


def flag_columns(table: Table) -> list[int]:
    return [table.index(name) for name in _flags(table)]


def flagged_rows(table: Table, stripe: int | None = None) -> Array:
    """An empty cell flags nothing."""
    failed = np.zeros(len(table), dtype=bool)
    for name, fails in _flags(table).items():
        found, values = _ERROR.fullmatch(name), table.numbers(name)
        if stripe is None or not (found and found[1]) or int(found[1]) == stripe:
            failed |= ~np.isnan(values) & ((values != 0) == fails)
    return failed
