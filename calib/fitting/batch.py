"""`by`: one model for each value of a column."""

from dataclasses import replace

import numpy as np

from calib import progress
from calib.errors import InputError
from calib.fitting.inputs import FitInput, fit_input
from calib.fitting.observations.groups import codes
from calib.models.model import FittedModel
from calib.notices import Log
from calib.parallel import run_chunks

Outcome = FittedModel | str


def _fit_part(_: None, part: tuple[str, FitInput]) -> Outcome:
    value, given = part
    try:
        with progress.shown_by(None):
            model = fit_input(given.in_table_units())
    except InputError as error:
        return str(error)
    model.provenance["by"] = {"column": given.spec.by, "value": value}
    model.spec.pop("by")
    return model


def fit_each(given: FitInput) -> tuple[dict[str, Outcome], Log]:
    """For each value, its model or the reason that it has none; and what is said of the table."""
    spec, table = given.spec, given.table
    if table is None or spec.by is None:
        raise InputError(f"{given.source}, key 'by': needs a table of tests.")
    with given.blame():
        # A fault of the spec or of the header would fail every part alike.
        replace(given, table=table.take(np.arange(0))).records()
    values = table.text(spec.by)
    empty = values == ""
    log = Log(given.log.notices)
    if empty.any():
        log.notices.append(table.warning("empty_cell", empty, f"left out, because '{spec.by}' is empty."))
    level = codes(values)
    parts = []
    for first in np.sort(np.unique(level, return_index=True)[1]):
        if not empty[first]:
            own = spec.model_copy(update={"name": f"{spec.name}: {values[first]}", "data": None})
            rows = replace(table.take(level == level[first]), log=Log())
            parts.append((values[first], replace(given, spec=own, table=rows, said=Log(read_as=given.said.read_as))))
    outcomes = run_chunks(_fit_part, None, parts, f"Fitting by {spec.by}", distribute=True)
    return dict(zip((value for value, _ in parts), outcomes, strict=True)), log
