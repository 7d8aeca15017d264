"""A fitted model of a loss ratio as a function of one input, in the mean and on epistemic branches."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from calib.arrays import Array
from calib.errors import InputError, suggest
from calib.exchange.vulnerability import Vulnerability, branch_shares
from calib.models.equation import by_row
from calib.models.model import FittedModel
from calib.models.normal_response import NormalResponse
from calib.models.prediction import is_finite
from calib.notices import Log
from calib.tables.meaning import Meaning, convert

_LEVELS, _GAP = 600, 5e-4  # that are tried, and the share of the mean by which a straight line may miss those left out
_NOTABLE = 0.01


def intensity_of(model: FittedModel, over: str) -> Meaning:
    if over not in model.equation.inputs:
        raise InputError(
            f"--over: the model '{model.name}' has no input '{over}'. {suggest(over, model.equation.inputs)}"
        )
    if over not in model.typed_inputs:
        raise InputError(
            f"'{model.name}' does not say what '{over}' is. Fit it with that input's type and unit, as in "
            f'demand_type = "PGA" and units = {{ {over} = "g" }}.'
        )
    if over not in model.ranges or model.ranges[over][1] <= 0:
        raise InputError(f"'{model.name}' has no range of '{over}' above zero. Give 'ranges' in its spec.")
    return Meaning.of(model.spec["demand_type"], model.spec["units"][over], f"'{over}' of the model '{model.name}'")


def loss_ratio_functions(model: FittedModel, over: str, inputs: Mapping[str, Any], log: Log) -> list[Vulnerability]:
    """The mean function, then its branches, for a new member of every group.

    As in a loss run, the loss falls in a straight line to nothing under the model's range, and is held above it.
    """
    to_ratio = _to_ratio(model, log)
    least, greatest = model.ranges[over]
    im = np.geomspace(least if least > 0 else 1e-6 * greatest, greatest, _LEVELS)
    im = np.unique(im if least > 0 else np.append(0.0, im))
    if not is_finite(model, {**inputs, over: im}).all():
        raise InputError(f"a term of '{model.name}' is not finite at these values.")
    first, second = _moments(model, {**inputs, over: im}, to_ratio, log)
    if least > 0:
        im = np.append(0.0, im)
        first, second = (np.vstack([0 * own[0], own]) for own in (first, second))
    elif (at_zero := first[0].mean()) > _NOTABLE:
        log.warn(
            "loss_at_zero",
            f"The mean loss ratio is {at_zero:.2g} at {over} = 0, so every asset that a job reaches has a loss. If "
            "the records hold damaged buildings only, the function is for those. Otherwise give the model a 'factor'.",
        )
    kept = _needed(im, first.mean(axis=1))
    weight = np.full(first.shape[1], 1 / first.shape[1])

    def function(shares: Array, weight: float) -> Vulnerability:
        mean, square = first[kept] @ shares, second[kept] @ shares
        cov = np.sqrt(np.maximum(square / np.maximum(mean**2, 1e-300) - 1, 0))
        return Vulnerability(im[kept], mean, cov, weight)

    # Levels count by their share of the mean, since no hazard says which of them matter.
    severity = (first[kept] / np.maximum(first[kept].mean(axis=1, keepdims=True), 1e-3)).sum(axis=0)
    branches = [function(*branch) for branch in branch_shares(severity, weight)]
    return [function(weight, 1.0), *branches]


def _to_ratio(model: FittedModel, log: Log) -> float:
    meaning = model.meaning
    is_ratio = meaning.stated_unit is None or meaning.quantity == "ratio"
    factor = 1.0
    if is_ratio:
        factor = convert(meaning, Meaning("ratio", source="a loss ratio"), log, model.name)
    seen = np.concatenate([model.observations.get(end, np.zeros(1)) for end in ("lower", "upper")])
    if not is_ratio or (np.abs(seen[np.isfinite(seen)]) * factor > 1).mean() > 0.25:
        raise InputError(
            f"'{model.name}' is not a loss ratio from 0 to 1. Fit the cost over the building's value or, if it is "
            'in percent, give unit = "%".'
        )
    return factor


def _moments(model: FittedModel, inputs: Mapping[str, Any], to_ratio: float, log: Log) -> tuple[Array, Array]:
    """The ratio's mean and mean square, (levels, draws). Neither program takes one outside 0 to 1."""
    equation = model.equation
    posterior = model.posterior.thinned(4000)
    columns = by_row(inputs)
    location, scale = equation.normal(columns, posterior)
    if equation.transform != "logit" and (equation.ceiling or np.inf) * to_ratio > 1:
        equation = replace(equation, floor=max(equation.least, 0.0), ceiling=1 / to_ratio)
        total_loss = equation.transformed(1 / to_ratio, posterior)
        beyond = ndtr((location - total_loss) / scale).mean(axis=-1).max()
        if beyond > _NOTABLE:
            log.warn(
                "ratio_capped",
                f"The model passes a ratio of 1 with a chance of up to {100 * beyond:.0f} %, and the function stops "
                f"there. Fit it with ceiling = {1 / to_ratio:g}.",
            )
    first, second, _ = NormalResponse(equation, posterior, location, scale).moments(never_negative=True)
    return first * to_ratio, second * to_ratio**2


def _needed(im: Array, mean: Array) -> list[int]:
    """Levels between which straight lines follow the mean."""
    kept = [0]
    for end in range(2, len(im)):
        own = slice(kept[-1], end)
        ends = [kept[-1], end]
        gap = np.abs(np.interp(im[own], im[ends], mean[ends]) - mean[own])
        if (gap > _GAP * np.maximum(mean[own], 1e-4)).any():
            kept.append(end - 1)
    return [*kept, len(im) - 1]
