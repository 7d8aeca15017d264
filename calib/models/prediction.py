"""Predictions for a new specimen of a new programme."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from calib.arrays import Array
from calib.errors import InputError, listing, suggest
from calib.models.model import FittedModel
from calib.models.posterior import Posterior
from calib.models.records import is_empty
from calib.models.statistics import LEVELS, mixture_quantile
from calib.parallel import run_chunks
from calib.tables.table import Table


@dataclass(frozen=True)
class Prediction:
    columns: dict[str, Array]
    warnings: list[str]

    def rows(self) -> list[dict[str, Any]]:
        """None stands where a row has no prediction."""
        cells = zip(*(values.tolist() for values in self.columns.values()), strict=True)
        return [{name: None if x != x else x for name, x in zip(self.columns, row, strict=True)} for row in cells]


def design(model: FittedModel, columns: Mapping[str, Any], rows: int, state: int = 0) -> Array:
    """The multipliers of θ, then the deterministic part: (rows, coefficients + 1)."""
    equation = model.equation
    constants = np.tile(np.arange(len(equation.states)) == state, (rows, 1))
    offset = np.broadcast_to(equation.offset(columns), rows)
    return np.column_stack([constants, equation.explanatory(columns, rows), offset])


def locations(matrix: Array, posterior: Posterior) -> Array:
    """The mean of T(y), (rows, draws)."""
    return matrix[:, :-1] @ posterior.theta.T + matrix[:, -1:]


def _bands(shared: tuple[Posterior, int], matrix: Array) -> Array:
    posterior, state = shared
    location, scale = locations(matrix, posterior), posterior.scatter(state)
    predictive = [mixture_quantile(location, scale, level) for level in LEVELS]
    return np.column_stack([*predictive, *np.quantile(location, (0.05, 0.95), axis=1)])


def bands(model: FittedModel, matrix: Array, state: int = 0) -> dict[str, Array]:
    """Quantiles of y, and the band on its median that parameter uncertainty alone gives."""
    distinct, back = np.unique(matrix, axis=0, return_inverse=True)
    posterior = model.posterior.thinned(max(1000, 4_000_000 // len(distinct)))
    chunks = np.array_split(distinct, -(-len(distinct) * len(posterior) // 400_000))
    found = np.concatenate(list(run_chunks(_bands, (posterior, state), [c for c in chunks if len(c)], "Predicting")))
    values = model.equation.response(found[back.ravel()])
    return dict(zip(("q05", "q50", "q95", "median_q05", "median_q95"), values.T, strict=True))


def exceedance(model: FittedModel, matrix: Array, demand: Array, state: int) -> Array:
    """The predictive probability that a fragility's state is reached, for each row."""
    posterior = model.posterior.thinned(max(1000, 4_000_000 // len(matrix)))
    with np.errstate(divide="ignore"):
        log_demand = np.log(demand)[:, None]
    parts = [slice(start, start + 200) for start in range(0, len(matrix), 200)]
    scale = posterior.scatter(state)
    return np.concatenate([ndtr((log_demand[p] - locations(matrix[p], posterior)) / scale).mean(1) for p in parts])


def demand_names(model: FittedModel) -> list[str]:
    """Columns that a table may give a fragility's demand in."""
    named = model.spec.get("observed", {}).get("demand", "demand")
    return [named.strip("`"), "demand"] if model.is_fragility else []


def predict(model: FittedModel, table: Table) -> Prediction:
    equation = model.equation
    columns = {n: table.text(n) if n in equation.text_inputs else table.numbers(n) for n in equation.inputs}
    warnings = [text for text in model.summary["warnings"] if text.startswith("NOT CONVERGED")] + list(table.notes)
    usable = np.ones(len(table), dtype=bool)
    extrapolated = np.zeros(len(table), dtype=bool)
    for name, values in columns.items():
        empty = is_empty(values)
        if empty.any():
            warnings.append(f"{table.name_rows(empty)}: no prediction, because '{name}' is empty.")
        beyond = model.outside(name, values) & ~empty
        if beyond.any():
            warnings.append(
                f"{table.name_rows(beyond)}: extrapolation. '{name}' is outside the model's range "
                f"({model.describe_range(name)})."
            )
        usable &= ~empty
        extrapolated |= beyond
    if not usable.any():
        raise InputError(f"{table.source}: every row has an empty cell in {listing(equation.inputs)}.")
    kept = table.take(usable)
    columns = {name: values[usable] for name, values in columns.items()}
    demand_column = next((name for name in demand_names(model) if name in table), None)
    found: dict[str, Array] = {}
    for state, name in enumerate(equation.states or ("",)):
        matrix = design(model, columns, len(kept), state)
        kept.require(np.isfinite(matrix).all(axis=1), None, "a term of the model is not finite for these inputs.")
        own = bands(model, matrix, state)
        if demand_column:
            demand = kept.numbers(demand_column)
            kept.require(~(demand < 0), demand_column, "a demand cannot be negative.")
            own["probability"] = exceedance(model, matrix, demand, state)
        if state == 0:
            found |= own
        if len(equation.states) > 1:
            found |= {f"{key}[{name}]": values for key, values in own.items()}
    result = {"row": table.rows}
    for key, values in found.items():
        result[key] = np.full(len(table), np.nan)
        result[key][usable] = values
    return Prediction(result | {"extrapolated": extrapolated}, warnings)


def check_inputs(model: FittedModel, given: Mapping[str, Any]) -> None:
    """The names of the values given for a model's inputs."""
    for name in given:
        if name not in model.equation.inputs and name not in model.ranges:
            hint = suggest(name, model.equation.inputs) or "It has none."
            raise InputError(f"the model '{model.name}' has no input '{name}'. {hint}")
    missing = [name for name in model.equation.inputs if name not in given]
    if missing:
        raise InputError(f"the model '{model.name}' needs a value for {listing(missing)}.")


def extrapolation(model: FittedModel, values: Mapping[str, Any]) -> list[str]:
    return [
        f"Extrapolation: {name} = {value} is outside the range of '{model.name}' ({model.describe_range(name)})."
        for name, value in values.items()
        if name in model.equation.inputs and model.outside(name, np.array([value])).any()
    ]


def single_inputs(model: FittedModel, given: Mapping[str, Any]) -> dict[str, Any]:
    """One value for each input: text where the model compares it with text, a number otherwise."""
    check_inputs(model, given)
    inputs: dict[str, Any] = {}
    for name in model.equation.inputs:
        try:
            inputs[name] = str(given[name]) if name in model.equation.text_inputs else float(given[name])
        except (TypeError, ValueError):
            raise InputError(f"the input '{name}' must be a number, not '{given[name]}'.") from None
    return inputs
