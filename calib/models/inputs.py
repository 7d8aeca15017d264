"""One value for each of a model's inputs, as a building, a region or an export gives them."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from calib.errors import InputError, listing, suggest
from calib.models.model import FittedModel
from calib.notices import Notice, note, warning
from calib.tables.numbers import TRUTH


def check_inputs(model: FittedModel, given: Mapping[str, Any]) -> None:
    """The names of the values given for a model's inputs."""
    for name in given:
        if name not in model.equation.inputs and name not in model.ranges:
            hint = suggest(name, model.equation.inputs) or "It has none."
            raise InputError(f"the model '{model.name}' has no input '{name}'. {hint}")
    missing = [name for name in model.equation.inputs if name not in given]
    if missing:
        raise InputError(f"the model '{model.name}' needs a value for {listing(missing)}.")


def unused_inputs(model: FittedModel, given: Collection[str]) -> list[Notice]:
    """They are accepted, so that one file serves whichever terms a fit keeps."""
    names = [name for name in given if name not in model.equation.inputs]
    text = f"The model '{model.name}' has dropped {', '.join(names)}, so the values given are unused."
    return [note("unused_input", text)] if names else []


def require_known_levels(model: FittedModel, values: Mapping[str, Any]) -> None:
    """The equation would take any other level of a category for the first."""
    for category in model.equation.used_categories:
        if category.column in values and not category.knows(values[category.column]).all():
            raise InputError(
                f"the model '{model.name}' knows '{category.column}' only as {listing(category.levels)}, "
                f"not as '{values[category.column]}'."
            )


def extrapolation(model: FittedModel, values: Mapping[str, Any]) -> list[Notice]:
    require_known_levels(model, values)
    return [
        warning(
            "extrapolation",
            f"Extrapolation: {name} = {value} is outside the range of '{model.name}' ({model.describe_range(name)}).",
        )
        for name, value in values.items()
        if name in model.equation.inputs and model.outside(name, np.array([value])).any()
    ]


def single_inputs(model: FittedModel, given: Mapping[str, Any]) -> dict[str, Any]:
    """One value for each input: text where the model compares it with text, a number otherwise."""
    check_inputs(model, given)
    inputs: dict[str, Any] = {}
    for name in model.equation.inputs:
        try:
            is_text = name in model.equation.text_inputs
            inputs[name] = str(given[name]) if is_text else _number(given[name])
        except (TypeError, ValueError):
            raise InputError(f"the input '{name}' must be a number, not '{given[name]}'.") from None
    return inputs


def _number(given: Any) -> float:
    """True and false, or yes and no, count as in a table."""
    return float(TRUTH.get(given.casefold(), given) if isinstance(given, str) else given)
