"""A table of structural analyses as records. A collapse is kept as a first demand that has no upper bound."""

from dataclasses import replace

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.fitting.observations.rows import bare_column, read_equation, read_records, resolve
from calib.fitting.spec import Spec, quoted
from calib.models.equation import Equation
from calib.models.expressions import parse
from calib.models.records import Records, upper_end
from calib.tables.demand_types import full_label, looks_like_label
from calib.tables.failures import read_flags
from calib.tables.table import Table


def for_intensity(spec: Spec, intensity: str) -> Spec:
    """With this candidate alone, and the terms written in it."""
    first = spec.model_copy(update={"intensity": [intensity, *spec.intensity]})
    terms = {"terms": first.in_intensity(spec.terms or []) or None, "scatter": first.in_intensity(spec.scatter)}
    shape = {key: [intensity] if getattr(spec, key) else [] for key in ("increasing", "decreasing")}
    # Groups would otherwise get a long run for each demand.
    settings = {"intensity": [intensity], "eliminate": False, "draws": spec.draws or (4000 if spec.group else 8000)}
    return spec.model_copy(update=terms | shape | settings)


def demand_names(spec: Spec) -> list[str]:
    return [text.replace("`", "") for text in (spec.observed and spec.observed.value) or []]


def demand_equation(spec: Spec, table: Table | None) -> Equation:
    equation = read_equation(spec, table)
    if others := sorted(set(equation.inputs) - {spec.intensity[0]}):
        raise InputError(f"key 'terms': a demand model's terms depend on the intensity alone, not on '{others[0]}'.")
    return equation


def has_collapsed(spec: Spec, records: Records) -> Array:
    return records.columns[upper_end(demand_names(spec)[0])] == np.inf


def _values(table: Table, text: str) -> tuple[Array, Array]:
    if name := bare_column(text, table):
        return table.bounds(name)
    if full_label(text) or looks_like_label(text):
        return table.bounds(text)
    expression = parse(resolve(text, table, "observed.value"))
    columns = {name: table.numbers(name) for name in expression.names}
    values = np.broadcast_to(expression(columns), len(table))
    return values, values


def read_analyses(table: Table, spec: Spec) -> Records:
    assert spec.observed and spec.observed.value
    names = demand_names(spec)
    intensity = spec.intensity[0]
    if len({*names, intensity}) <= len(names):
        raise InputError("key 'observed.value': names a demand twice, or the intensity itself.")
    records = read_records(table, demand_equation(spec, table), spec, {"value": [quoted(intensity)]})
    table.require(~(records.columns[intensity] <= 0), intensity, "an intensity must be above zero.")
    columns = {}
    failed = read_flags(table).rows()
    for name, text in zip(names, spec.observed.value, strict=True):
        lower, upper = _values(table, text)
        is_open = (upper == np.inf) & (name == names[0])
        table.require(~(lower < upper) | is_open, name, "a demand is a number. Only the first can be '>' a collapse.")
        table.remark("signed_peaks", lower < 0, name, "negative, and read as a peak saved with its sign.")
        columns[name] = np.abs(lower)
        failed = failed | is_open
    for text in spec.observed.reached or []:
        failed |= _values(table, text)[0] == 0
    first, limit = columns[names[0]], spec.collapse_above
    table.remark(
        "counted_as_collapse",
        np.isnan(first) & ~failed & (records.columns[intensity] > 0),
        names[0],
        "empty, so the analysis counts as a collapse.",
    )
    failed |= ~np.isfinite(first) | (first > (limit or np.inf))
    if spec.collapses == "censored" and limit is None:
        table.require(
            ~failed,
            names[0],
            "this analysis collapsed or did not converge. Give 'collapse_above', the demand that it is known to have "
            'passed, or fit collapse by itself with collapses = "separate".',
        )
    for name in names:
        table.require(
            failed | (columns[name] != 0), name, "a demand of zero has no logarithm. Leave it out with 'where'."
        )
        columns[name] = np.where(failed, np.nan, columns[name])
    # A lower end of zero bounds nothing, so with separate collapses the regression does not see those rows.
    columns[names[0]][failed] = limit if spec.collapses == "censored" and limit else 0.0
    columns[upper_end(names[0])] = np.where(failed, np.inf, np.nan)
    return replace(records, columns=records.columns | columns, forms=({"value": [quoted(names[0])]},))
