"""Whether a model's median rises or falls with an input."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.models.equation import Equation, by_row
from calib.models.model import FittedModel
from calib.notices import Notice, warning

_POINTS, _MOST_CASES = 60, 64
_NOTABLE = 0.01  # a fall, over the greatest median
_DEMAND = re.compile(
    r"drift|rotation|displacement|deformation|ductility|accel|velocity|demand|intensity"
    r"|(?<![a-z])(pid|idr|pfa|pga|pgv|sa|im|edp|disp)(?![a-z])"
)


def steps(least: float, greatest: float) -> Array:
    """Across a range, evenly and in even ratios. The tiny first and last steps give the slope at its ends."""
    tiny = 1e-5 * (greatest - least)
    ratios = np.geomspace(least, greatest, _POINTS)[1:-1] if least > 0 else np.empty(0)
    even = np.linspace(least, greatest, _POINTS)
    return np.unique([*even, *ratios, least + tiny, greatest - tiny])


def sweeps(equation: Equation, name: str, columns: Mapping[str, Array]) -> dict[str, Array]:
    """Inputs, (cases, steps), that run across the values of one. Those that share a term with it take their
    extremes or each of their texts, and then combinations that were tested; the others cannot change its slope."""
    partners = {other for own in equation.expressions if name in own.names for other in own.names}
    partners &= set(equation.inputs) - {name}
    others = sorted(partners)
    extremes = [np.unique(columns[other]) for other in others]
    extremes = [own if own.dtype == object else own[[0, -1]] for own in extremes]
    tested = sorted(set(zip(*(columns[other].tolist() for other in others), strict=True)))
    cases = [*islice(product(*extremes), _MOST_CASES), *tested[:: len(tested) // 16 + 1]]
    found = {}
    for other in equation.inputs:
        middle = len(columns[other]) // 2
        found[other] = np.sort(columns[other])[middle : middle + 1, None]
    for other, values in zip(others, zip(*dict.fromkeys(cases), strict=True), strict=True):
        found[other] = np.array(values, dtype=columns[other].dtype)[:, None]
    return found | {name: steps(columns[name].min(), columns[name].max())[None]}


@dataclass(frozen=True)
class Fall:
    """Between these two steps, the median falls from `high` to `low`."""

    start: int
    end: int
    high: float
    low: float
    rose_first: bool


def find_fall(model: FittedModel, columns: Mapping[str, Any]) -> Fall | None:
    """The deepest fall of the median along rows of inputs, unless it is trifling."""
    equation = model.equation
    posterior = model.posterior.thinned(500)
    with np.errstate(all="ignore"):
        location = np.atleast_2d(equation.location(by_row(columns), posterior))
        medians = equation.response(location, posterior)
        median = np.median(medians, axis=1)
    peak = np.maximum.accumulate(median)
    end = int(np.argmax(peak - median))
    start = int(np.argmax(median[: end + 1]))
    notable = _NOTABLE * np.abs(median).max()
    if not median[start] - median[end] > notable:
        return None
    rose_first = bool(median[start] - median[0] > notable)
    return Fall(start, end, float(median[start]), float(median[end]), rose_first)


def fall_warnings(model: FittedModel) -> list[Notice]:
    """A spec does not say which input is the demand. Its name may, and a median that rises and then falls is suspect
    for any input."""
    equation, warnings = model.equation, []
    known = model.records.columns or {name: np.array(span) for name, span in model.ranges.items()}
    if model.is_fragility or not set(equation.inputs) <= set(known):
        return []
    for name in equation.inputs:
        constrained = (*model.spec.get("increasing", ()), *model.spec.get("decreasing", ()))
        if name in equation.text_inputs or name in constrained:
            continue
        swept = sweeps(equation, name, known)
        x = swept[name][0]
        middle = {other: np.sort(known[other])[len(known[other]) // 2] for other in swept}
        fall = find_fall(model, middle | {name: x})
        if fall and (fall.rose_first or _DEMAND.search(name.casefold())):
            remedy = f'set increasing = ["{name}"], or use a term that levels off, such as 1 - exp(-{name} / c)'
            text = (
                f"The median falls as '{name}' grows, from {fall.high:.3g} at {x[fall.start]:.3g} to {fall.low:.3g} "
                f"at {x[fall.end]:.3g}."
            )
            if len(model.records):
                text += f" If more of it cannot mean less damage, {remedy}."
            warnings.append(warning("median_falls", text))
    return warnings
