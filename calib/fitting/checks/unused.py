"""Keys that do nothing in this fit, and columns that it leaves aside although they plainly bear on it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.fitting.observations.meanings import number_columns, units_key
from calib.fitting.spec import Spec
from calib.models.equation import Equation
from calib.models.records import Records, upper_end
from calib.notices import Notice, note, unused, warning
from calib.tables.failures import read_flags
from calib.tables.numbers import is_blank, is_number
from calib.tables.table import Table
from calib.tables.text import fold

_FLAG_NAME = re.compile(r"fail|reach|run.?out|censor|finish|converg|complete|surviv|stopp|abort|collaps|intact")
_UNFINISHED = re.compile(
    r"run.?out|not reached|no failure|did not (fail|converge|finish)|not (failed|converged|finished)|non.?converge"
    r"|survived|censored|unfinished|aborted|diverged|timed?.?out"
)


def unused_keys(spec: Spec, table: Table | None, candidates: Equation, states: int) -> list[Notice]:
    given = spec.as_dict()
    return [
        unused(f"The key '{key}'", why)
        for key, why in _idle(spec, table, candidates, states)
        if key.split(".")[0] in given
    ]


def _idle(spec: Spec, table: Table | None, candidates: Equation, states: int) -> Iterator[tuple[str, str]]:
    if table is None:
        for key in (
            "where",
            "group",
            "per_unit",
            "observed",
            "sheet",
            "encoding",
            "decimal",
            "average",
            "tolerance",
            "keep_beyond",
        ):
            yield key, "there is no table of tests"
    elif not isinstance(spec.data, str | PurePath | None):
        for key in ("sheet", "encoding"):
            yield key, "the table is not a file"
    keeps_all = spec.kind == "demand" or spec.eliminate is False or spec.average
    if table is not None and (keeps_all or not candidates.terms):
        yield from ((key, "no term is eliminated") for key in ("tolerance", "keep_beyond"))
        if not spec.average:
            yield "keep", "no term is eliminated"
    if states <= 1 and spec.shared_beta is False:
        yield "shared_beta", "there is one state"
    if not spec.thresholds:
        yield "capacity_beta", "it is the dispersion of 'thresholds'"
    if spec.prior and spec.prior.library and not spec.prior.id:
        yield "prior.library", "it says where to find an 'id'"
    if table is None:
        used = set(candidates.inputs)
    else:
        used = {units_key(spec, table, name) or "" for name in number_columns(spec, table)}
    for name in spec.units:
        if name not in used and not (spec.kind == "demand" and table is not None and name in table):
            yield f"units.{name}", "the fit has no number of that name"


def unused_columns(spec: Spec, table: Table, records: Records) -> list[Notice]:
    """`records` has a row for each of the table's."""
    observed = spec.observed
    if observed is None or not observed.value or observed.reached:
        return []
    counted = np.zeros(len(table), dtype=bool)
    flags = []
    if spec.kind == "demand":
        counted = records.columns[upper_end(observed.value[0].replace("`", ""))] == np.inf
        flags = read_flags(table).columns
    else:
        for name in records.columns:  # a cell such as >3 says the same
            counted |= records.columns.get(upper_end(name), 0) == np.inf
    notices = []
    for at, name in enumerate(table.names):
        if fold(name) in records.marks and at not in flags and table.names.count(name) == 1:
            notices += _marks_unfinished(spec, table, records, name, counted)
    return notices


def _marks_unfinished(spec: Spec, table: Table, records: Records, name: str, counted: Array) -> list[Notice]:
    cells = table.cells[:, table.index(name)]
    words = {cell for cell in set(cells.tolist()) if isinstance(cell, str) and not is_blank(cell)}
    what = "analyses that did not finish" if spec.kind == "demand" else "tests that stopped short of the value"
    text = f"The column '{name}' is unused. If it marks {what}, they count here as exact values: give 'reached'."
    said = [word for word in words if not word[-1].isdigit() and _UNFINISHED.search(word.casefold())]
    if spec.kind == "demand":
        said += [word for word in words if word.casefold() in ("failed", "fail", "error", "collapse", "collapsed")]
    if said and (marked := np.isin(table.text(name), said) & ~counted).any():
        return [warning("unused_column", text, table.rows[marked])]
    flag = _as_flag(table, name) if len(set(records.marks[fold(name)].tolist())) <= 3 else None
    if flag is None or len(set(flag[~counted].tolist())) < 2:
        return []
    if _FLAG_NAME.search(fold(name)) or (spec.kind == "demand" and _follows(flag[~counted], records, spec, ~counted)):
        return [warning("unused_column", text)]
    is_one_value = spec.kind == "demand" or (spec.is_fragility and len(records.forms[0]["value"]) == 1)
    has_yes_or_no = any(word[0].isalpha() and is_number(word) for word in words)
    is_worded = has_yes_or_no or isinstance(cells[0], bool)
    return [note("unused_column", text)] if is_worded and is_one_value else []


def _as_flag(table: Table, name: str) -> Array | None:
    """True and false, however they are written; an empty cell is false."""
    with suppress(InputError):
        values = np.nan_to_num(replace(table, wanted=None).numbers(name))
        return values == 1 if np.isin(values, (0, 1)).all() else None
    return None


def _follows(flag: Array, records: Records, spec: Spec, rows: Array) -> bool:
    """Analyses fail at high intensities."""
    from scipy.stats import mannwhitneyu

    intensity = records.columns[spec.intensity[0]][rows]
    return bool(mannwhitneyu(intensity[flag], intensity[~flag], nan_policy="omit").pvalue < 0.01)
