"""Predictions for a new specimen: of a new programme or, when asked, of one that the model knows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from calib.arrays import BAND, Array
from calib.errors import InputError, listing
from calib.models.effects import NEW, find_levels
from calib.models.equation import Equation, by_row
from calib.models.model import FittedModel
from calib.models.normal_response import NormalResponse
from calib.models.posterior import Posterior
from calib.models.records import is_empty
from calib.models.statistics import LEVELS, LOG_NOTHING, mixture_quantile
from calib.notices import Log, Notice, warning
from calib.parallel import run_chunks
from calib.tables.table import Table


@dataclass(frozen=True)
class Prediction:
    columns: dict[str, Array]
    log: Log

    def rows(self) -> list[dict[str, Any]]:
        """None stands where a row has no prediction."""
        cells = zip(*(values.tolist() for values in self.columns.values()), strict=True)
        return [{name: None if x != x else x for name, x in zip(self.columns, row, strict=True)} for row in cells]


@dataclass(frozen=True)
class _Rows:
    """Rows of inputs, and each one's level in each group."""

    columns: dict[str, Array]
    levels: Array

    @classmethod
    def of(cls, model: FittedModel, columns: Mapping[str, Any], rows: int, levels: Array | None) -> "_Rows":
        whole = {name: np.broadcast_to(columns[name], rows) for name in model.equation.inputs}
        return cls(whole, np.full((rows, 0), NEW) if levels is None else levels)

    def take(self, which: Array) -> "_Rows":
        columns = {name: values[which] for name, values in self.columns.items()}
        return _Rows(columns, self.levels[which])

    def normal(self, model: FittedModel, draws: slice, state: int) -> tuple[Array, Array]:
        """The mean and deviation of T(y), (rows, draws)."""
        equation = model.equation
        posterior = model.posterior.take(draws)
        columns = by_row(self.columns)
        effect: Any = np.zeros((len(self.levels), 1))
        variance: Any = 0.0
        for level, effects, tau in zip(self.levels.T, model.effects, posterior.tau.T, strict=False):
            known = level[:, None] != NEW
            effect = effect + known * effects.draws[draws][:, level].T
            variance = variance - known * tau**2
        return equation.normal(columns, posterior, state, effect, variance)


def is_finite(model: FittedModel, columns: Mapping[str, Any]) -> Array:
    """For each row of inputs, whether the equation has a value."""
    posterior = model.posterior.thinned(20)
    own = by_row({name: columns[name] for name in model.equation.inputs})
    with np.errstate(all="ignore"):
        values = model.equation.location(own, posterior) + model.equation.scatter(own, posterior)
    return np.asarray(np.isfinite(values).all(axis=-1))


def _bands(shared: tuple[FittedModel, slice, int], rows: _Rows) -> Array:
    model, draws, state = shared
    equation = model.equation
    posterior = model.posterior.take(draws)
    location, scale = rows.normal(model, draws, state)
    quantiles = [mixture_quantile(location, scale, level, posterior.power) for level in LEVELS]
    found = np.column_stack(quantiles)
    if posterior.power is None:
        transformed = np.column_stack([found, *np.quantile(location, BAND, axis=1)])
        return equation.response(transformed, posterior)
    medians = np.quantile(equation.response(location, posterior), BAND, axis=1)
    y = equation.pivot * np.exp(found) * (found > LOG_NOTHING + 1)
    return np.column_stack([equation.bounded(y), *medians])


def bands(
    model: FittedModel, columns: Mapping[str, Any], rows: int, state: int = 0, levels: Array | None = None
) -> dict[str, Array]:
    """Quantiles of y, and the band on its median that parameter uncertainty alone gives."""
    given = _Rows.of(model, columns, rows, levels)
    keys = [np.unique(values, return_inverse=True)[1] for values in given.columns.values()]
    codes = np.column_stack([np.zeros(rows), *keys, given.levels])
    _, distinct, back = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    most = min(max(1000, 4_000_000 // len(distinct)), len(model.posterior))
    count = -(-len(distinct) * most // 400_000)
    chunks = [given.take(own) for own in np.array_split(distinct, count) if len(own)]
    shared = (model, model.posterior.every(most), state)
    found = np.concatenate(list(run_chunks(_bands, shared, chunks, "Predicting")))
    found = found[back.ravel()]
    if model.equation.factor:  # the equation takes a factor of zero for a tiny one
        nothing = np.broadcast_to(model.equation.factor_at(given.columns, model.posterior.median()) == 0, rows)
        found[nothing] = model.equation.bounded(np.zeros(()))
    return dict(zip(("q05", "q50", "q95", "median_q05", "median_q95"), found.T, strict=True))


def _of_bounded(model: FittedModel, rows: _Rows) -> dict[str, Array]:
    """The chance of each end that y has and, if it has a ceiling, its mean."""
    equation = model.equation
    count = len(rows.levels)
    draws = model.posterior.every(max(200, 2_000_000 // count))
    posterior = model.posterior.take(draws)
    parts = []
    for part in np.array_split(np.arange(count), -(-count * len(posterior) // 100_000)):
        location, scale = rows.take(part).normal(model, draws, 0)
        found = {}
        if equation.ceiling is not None:
            found["mean"] = NormalResponse(equation, posterior, location, scale).moments()[0]
        if equation.floor is not None:
            found["probability_floor"] = ndtr((equation.transformed(equation.floor, posterior) - location) / scale)
        if equation.ceiling is not None:
            found["probability_ceiling"] = ndtr((location - equation.transformed(equation.ceiling, posterior)) / scale)
        parts.append({key: values.mean(axis=1) for key, values in found.items()})
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _exceedance(model: FittedModel, rows: _Rows, demand: Array, state: int) -> Array:
    """The predictive probability that a fragility's state is reached, for each row."""
    draws = model.posterior.every(max(1000, 4_000_000 // len(demand)))
    found = []
    for part in np.array_split(np.arange(len(demand)), -(-len(demand) // 200)):
        location, scale = rows.take(part).normal(model, draws, state)
        with np.errstate(divide="ignore"):
            found.append(ndtr((np.log(demand[part, None]) - location) / scale).mean(axis=1))
    return np.concatenate(found)


def at_levels(equation: Equation, columns: Mapping[str, Array], levels: Mapping[str, str]) -> dict[str, Array]:
    """These rows, as if all were of those levels."""
    return {
        name: np.full(len(values), levels[name], values.dtype) if name in levels else values
        for name, values in columns.items()
        if name in equation.inputs
    }


def average_specimen(equation: Equation, posterior: Posterior, columns: Mapping[str, Array], weight: Array) -> Array:
    """For each draw, what a fragility's covariates add to its log medians, on average over these rows."""
    if not len(weight):
        return np.zeros(len(posterior))
    if posterior.constants is None:
        mean = np.average(equation.explanatory(columns, len(weight), posterior), axis=0, weights=weight)
        by_specimen = np.broadcast_to(equation.offset(columns, posterior), len(weight))
        offset = np.average(by_specimen, weights=weight)
        return np.asarray(posterior.theta[:, len(equation.states) :] @ mean + offset)
    total = np.zeros(len(posterior))
    for part in np.array_split(np.arange(len(weight)), -(-len(weight) // 200)):
        some = {name: values[part] for name, values in columns.items()}
        location = equation.location(by_row(some), posterior)
        total += (weight[part, None] * location).sum(axis=0)
    return np.asarray(total / weight.sum() - posterior.theta[:, 0])


def _known_levels(model: FittedModel, table: Table, log: Log) -> Array:
    if not model.groups:
        raise InputError(f"The model '{model.name}' has no groups, so it knows no levels.")
    named = {group: table.text(group) for group in model.groups if group in table}
    if not named:
        raise InputError(f"{table.source}: no column {' or '.join(map(repr, model.groups))} to take the levels from.")
    rows = list(zip(*named.values(), strict=True))
    found = {}
    for row in dict.fromkeys(rows):
        try:
            found[row] = find_levels(model.effects, model.records, dict(zip(named, row, strict=True)))
        except InputError as error:
            raise table.fault(rows.index(row), None, str(error)) from None
    levels = np.array([found[row] for row in rows])
    for group, values in named.items():
        if (new := (levels[:, model.groups.index(group)] == NEW) & (values != "")).any():
            log.notices.append(
                table.warning("new_level", new, f"the model does not know this '{group}', so it counts as new.")
            )
    return levels


def demand_names(model: FittedModel) -> list[str]:
    """Columns that a table may give a fragility's demand in."""
    named = model.spec.get("observed", {}).get("demand", "demand")
    return [named.strip("`"), "demand"] if model.is_fragility else []


def as_inputs(model: FittedModel, table: Table) -> Table:
    """The table in the model's units."""
    numbers = [name for name in model.equation.inputs if name not in model.equation.text_inputs]
    wanted = {name: model.input_meaning(name) for name in numbers}
    sheet = table.as_lab_sheet({})
    demand = next((name for name in demand_names(model) if name in sheet), None)
    sheet = table.as_lab_sheet(wanted | ({demand: model.meaning} if demand else {}))
    sheet.log.extend(unmatched_units(sheet))
    if model.is_fragility and not demand and (column := model.measured_column) and column in sheet:
        sheet.log.note("unused_column", f"The column '{column}' is unused. Name it 'demand' to get its probability.")
    return sheet


def unmatched_units(table: Table) -> list[Notice]:
    """Where a table states a unit and the model has none, nothing says that the two are the same."""
    names = [table.names[at] for at, meaning in (table.wanted or {}).items() if not meaning.unit]
    return [
        warning(
            "unknown_unit",
            f"{table.source}: '{name}' is in {unit}, but the model has no unit for it, so it is not converted. Check "
            "that the model's own rows were in that unit.",
        )
        for name in names
        if (unit := table.stated_unit(name))
    ]


def predict(model: FittedModel, table: Table, known_levels: bool = False) -> Prediction:
    equation = model.equation
    table = as_inputs(model, table)
    table.convertible()  # names the rows in another quantity, which are read as empty
    columns = {}
    for name in equation.inputs:
        columns[name] = table.text(name) if name in equation.text_inputs else table.numbers(name)
    log = Log([*model.alarms, *table.notices])
    usable = np.ones(len(table), dtype=bool)
    extrapolated = np.zeros(len(table), dtype=bool)
    for category in equation.used_categories:
        values = columns[category.column]
        if (unknown := ~category.knows(values) & ~is_empty(values)).any():
            cause = f"the model knows '{category.column}' only as {listing(category.levels)}."
            table.require(~unknown | ~unknown.all(), None, cause)
            log.notices.append(table.warning("no_prediction", unknown, f"no prediction, because {cause}"))
            usable = usable & ~unknown
            extrapolated = extrapolated | unknown
    known = usable.copy()
    for name, values in columns.items():
        empty = is_empty(values)
        if empty.any():
            log.notices.append(table.warning("no_prediction", empty, f"no prediction, because '{name}' is empty."))
        beyond = model.outside(name, values) & ~empty & known
        if beyond.any():
            cause = f"extrapolation. '{name}' is outside the model's range ({model.describe_range(name)})."
            log.notices.append(table.warning("extrapolation", beyond, cause))
        usable &= ~empty
        extrapolated |= beyond
    if not usable.any():
        raise InputError(f"{table.source}: every row has an empty cell in {listing(equation.inputs)}.")
    kept = table.take(usable)
    columns = {name: values[usable] for name, values in columns.items()}
    demand_column = next((name for name in demand_names(model) if name in table), None)
    found: dict[str, Array] = {}
    kept.require(is_finite(model, columns), None, "a term of the model is not finite for these inputs.")
    levels = _known_levels(model, kept, log) if known_levels else None
    for state, name in enumerate(equation.states or ("",)):
        own = bands(model, columns, len(kept), state, levels)
        if demand_column:
            demand = kept.numbers(demand_column)
            kept.require(~(demand < 0), demand_column, "a demand cannot be negative.")
            own["probability"] = _exceedance(model, _Rows.of(model, columns, len(kept), levels), demand, state)
        if not model.is_fragility and (equation.floor is not None or equation.ceiling is not None):
            own |= _of_bounded(model, _Rows.of(model, columns, len(kept), levels))
        if state == 0:
            found |= own
        if len(equation.states) > 1:
            found |= {f"{key}[{name}]": values for key, values in own.items()}
    result = {"row": table.rows}
    for key, values in found.items():
        result[key] = np.full(len(table), np.nan)
        result[key][usable] = values
    return Prediction(result | {"extrapolated": extrapolated}, log + table.log)
