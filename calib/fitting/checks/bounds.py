"""Whether a model of a ratio predicts what no ratio can be."""

import re

import numpy as np
from scipy.special import ndtr

from calib.fitting.spec import Spec
from calib.models.equation import by_row
from calib.models.expressions import parse
from calib.models.model import FittedModel
from calib.notices import Notice, warning
from calib.tables.meaning import Meaning, convert

_OVER = 0.05  # the share of real loss ratios that may pass 1, since a value is an estimate too
_NOTABLE = 0.05  # a row's chance to pass a bound: then its 90 % interval does


def unbounded_ratio(spec: Spec, model: FittedModel) -> list[Notice]:
    equation = model.equation
    whole = _whole(spec, model)
    if whole is None:
        return []
    rows = model.records.take(np.arange(len(model.records))[:: -(-len(model.records) // 2000)])
    posterior = model.posterior.thinned(200)
    columns = by_row({name: rows.columns[name] for name in equation.inputs})
    location, scale = equation.normal(columns, posterior)
    passed = {}
    if equation.floor is None and equation.transform == "none":
        passed["floor = 0"] = ndtr(-location / scale)
    if equation.ceiling is None and equation.transform != "logit":
        passed[f"ceiling = {whole:g}"] = ndtr((location - equation.transformed(whole, posterior)) / scale)
    chances = {line: float(chance.mean(axis=-1).max()) for line, chance in passed.items()}
    lines = [line for line, chance in chances.items() if chance > _NOTABLE]
    if not lines:
        return []
    text = (
        f"The response looks like a ratio, but the model gives some rows a chance of {100 * max(chances.values()):.0f} "
        f"% to lie outside 0 to {whole:g}. If it cannot, add {' and '.join(lines)} under [observed]."
    )
    return [warning("unbounded_ratio", text)]


def _whole(spec: Spec, model: FittedModel) -> float | None:
    """1, or 100 in percent, if the values lie within that and something else says that they are shares of it."""
    observed, seen, meaning = spec.observed, model.observations, model.meaning
    if spec.kind != "regression" or not seen or not observed or not observed.value:
        return None
    if meaning.quantity not in (None, "ratio"):
        return None
    y = np.where(np.isfinite(seen["upper"]), seen["upper"], seen["lower"])
    whole = convert(Meaning("ratio"), Meaning(meaning.unit)) if meaning.quantity else 1.0
    if y.min() < 0 or (y > whole).mean() > _OVER:
        return None
    text = observed.value[0].casefold()
    is_quotient = model.measured_column is None and parse(model.records.forms[0]["value"][0]).tree[0] == "/"
    is_named = bool(re.search(r"ratio|factor|share|fraction|loss|(?<![a-z])m?d[fr](?![a-z])", text))
    # Few other things come near 1 and stop there.
    stops_at_whole = y.max() <= whole and (y > 0.9 * whole).any() and len(y) >= 20
    return whole if is_quotient or is_named or stops_at_whole else None
