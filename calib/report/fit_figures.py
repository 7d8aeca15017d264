"""Figures of a continuous model, its elimination path and its residuals."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from calib.arrays import Array
from calib.models.effects import GroupEffects
from calib.models.equation import by_row
from calib.models.model import FittedModel
from calib.models.prediction import bands, is_finite
from calib.models.records import is_empty
from calib.models.statistics import LEVELS
from calib.report.axes import BLUE, GREY, RED, label
from calib.report.content import with_unit

_MANY_POINTS, _MOST_POINTS = 600, 3000


def response_label(model: FittedModel) -> str:
    if model.demand:
        return model.demand.names[0]
    columns = model.observed_texts or ["y"]
    is_named = len(columns) == 1 and (len(columns[0]) < 45 or not model.is_fragility)
    name = columns[0].strip("`") if is_named else "demand"
    return with_unit(name, model.unit or model.spec.get("units", {}).get(name))


def shown(model: FittedModel) -> tuple[dict[str, Array], dict[str, Array]]:
    """The observations that a figure draws, and their inputs."""
    step = -(-len(model.observations["record"]) // _MOST_POINTS)
    seen = {name: values[::step] for name, values in model.observations.items()}
    return seen, {name: model.records.columns[name][seen["record"]] for name in model.equation.inputs}


def _dots(count: int) -> dict[str, Any]:
    """Many are drawn small and faint, so that their density shows, and as an image, so that the file stays small."""
    if count <= _MANY_POINTS:
        return {"color": "#222222", "ms": 3, "alpha": 0.7}
    return {"color": "#222222", "ms": 2, "alpha": 0.25, "mew": 0, "rasterized": True}


def _draw_bands(axes: Any, x: Array, found: dict[str, Array]) -> None:
    axes.fill_between(x, found["q05"], found["q95"], color=BLUE, alpha=0.13, lw=0, label="90 % band: a new specimen")
    axes.fill_between(
        x,
        found["median_q05"],
        found["median_q95"],
        color=BLUE,
        alpha=0.33,
        lw=0,
        label="90 % band: the median",
    )
    axes.plot(x, found["q50"], color=BLUE, label="Median", zorder=3)


def _draw_data(axes: Any, x: Array, seen: dict[str, Array]) -> None:
    lower, upper = seen["lower"], seen["upper"]
    between = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
    for which, y, marker, name in (
        (lower == upper, lower, "o", "Measured"),
        (np.isinf(lower), upper, "v", "At or under"),
        (np.isinf(upper), lower, "^", "Above"),
    ):
        if which.any():
            style = _dots(len(x)) if marker == "o" else {"color": RED, "ms": 4, "mfc": "none"}
            axes.plot(x[which], y[which], marker, label=name, **style)
    if between.any():
        axes.vlines(x[between], lower[between], upper[between], color=GREY, lw=1, label="Between")


def _smoothed(x: Array, y: Array, grid: Array, transform: str) -> Array:
    """A local straight line. Rows of one median differ in their other inputs, so their own bands would be jagged."""
    forth, back = (np.log, np.exp) if transform == "log" else (np.asarray, np.asarray)
    rank = np.argsort(np.argsort(x)) / len(x)
    at = np.linspace(0, 1, len(grid))
    fitted = []
    for centre, own in zip(forth(grid), at, strict=True):
        root = np.exp(-0.25 * ((rank - own) / max(0.12, 1 / len(x))) ** 2)
        terms = np.column_stack([root, root * (forth(x) - centre)])
        fitted.append(np.linalg.lstsq(terms, root * forth(y))[0][0])
    return np.clip(back(fitted), y.min(), y.max())


def against_prediction(model: FittedModel, figure: Any) -> None:
    axes = figure.subplots()
    seen, columns = shown(model)
    found = bands(model, columns, len(seen["record"]))
    order = np.argsort(found["q50"], kind="stable")
    varies = np.ptp(found["q50"]) > 0
    x = found["q50"] if varies else np.argsort(order) + 1.0
    grid = np.quantile(x, np.linspace(0, 1, 60))
    smooth = {name: _smoothed(x, values, grid, model.equation.transform) for name, values in found.items()}
    _draw_bands(axes, grid, smooth)
    _draw_data(axes, x, seen)
    log = ""
    if model.equation.transform == "log":
        log = "xy" if varies else "y"
    label(
        axes,
        f"Predicted median of {response_label(model)}" if varies else "Row",
        f"Observed {response_label(model)}",
        log,
    )
    figure.legend(loc="outside lower center", ncols=3)


def main_input(model: FittedModel) -> str | None:
    levels = {*model.equation.text_inputs, *(own.column for own in model.equation.used_categories)}
    numeric = [name for name in replace(model.equation, scatter_terms={}).inputs if name not in levels]
    numeric.sort(key=lambda name: name not in model.typed_inputs)
    known = len(model.records) or all(name in model.ranges for name in model.equation.inputs)
    return next((name for name in numeric if known and np.ptp(model.ranges[name]) > 0), None)


def against_input(model: FittedModel, figure: Any) -> None:
    axes = figure.subplots()
    name = main_input(model)
    assert name is not None
    columns: dict[str, Any] = {}
    for other in model.equation.inputs:
        if len(model.records):
            values = np.sort(model.records.columns[other][~is_empty(model.records.columns[other])])
            columns[other] = values[len(values) // 2]
        else:
            columns[other] = np.mean(model.ranges[other])
    least, greatest = model.ranges[name]
    is_trimmed = len(model.records) > _MOST_POINTS
    if is_trimmed:  # a few far rows would press all the others into a line
        least, greatest = np.nanquantile(model.records.columns[name], (0.005, 0.995))
    is_wide = 0 < 200 * least < greatest
    x = (np.geomspace if is_wide else np.linspace)(least, greatest, 80)
    x = x[is_finite(model, columns | {name: x})]
    if len(x):
        _draw_bands(axes, x, bands(model, columns | {name: x}, len(x)))
    if len(model.records):
        seen, _ = shown(model)
        _draw_data(axes, model.records.columns[name][seen["record"]], seen)
    text = with_unit(name, model.spec.get("units", {}).get(name))
    if is_trimmed and least < greatest:
        axes.set_xlim(least, greatest)
        text += ", the middle 99 % of the rows"
    log = ("x" if is_wide else "") + ("y" if model.equation.transform == "log" else "")
    label(axes, text, response_label(model), log)
    figure.legend(loc="outside lower center", ncols=3)


def group_effects(effects: GroupEffects, figure: Any) -> None:
    axes = figure.subplots()
    low, middle, high = np.quantile(effects.draws[:: -(-len(effects.draws) // 2000)], LEVELS, axis=0)
    order = np.argsort(middle)
    y = np.arange(len(middle))
    named = len(middle) <= 25
    axes.axvline(0, color=GREY, lw=1)
    axes.hlines(y, low[order], high[order], color=BLUE, alpha=0.5, lw=2.5 if named else 1)
    axes.plot(middle[order], y, "o", ms=5 if named else 2, color=BLUE)
    if named:
        axes.set_yticks(y, [effects.levels[at][:34] for at in order])
    else:
        axes.set_yticks([])
        axes.set_ylabel(f"{len(y):,} levels, in order")
    label(axes, "Effect on the transformed response", None)


def elimination_path(model: FittedModel, figure: Any) -> None:
    path = model.summary["path"]
    dropped = [step["dropped"] or "" for step in path[1:]]
    above, below = figure.subplots(2, sharex=True)
    errors = [step["model_error"] for step in path]
    chosen = sum(step["accepted"] for step in path) - 1
    seen = model.observations
    by_likelihood = False
    if "rise" in path[0]:
        is_measured = (seen["lower"] == seen["upper"]) & (seen["single_look"] == 0)
        by_likelihood = not is_measured.any()
    if by_likelihood:
        errors = [1 + step["rise"] for step in path]
    above.plot(errors[: chosen + 1], "o-", color=BLUE, label="Steps taken")
    above.plot(
        range(chosen, len(path)),
        errors[chosen:],
        "o--",
        color=GREY,
        mfc="white",
        zorder=1,
        label="Steps not taken",
    )
    above.plot(chosen, errors[chosen], "o", ms=13, mfc="none", color=RED, label="Chosen model")
    above.legend()
    for at, step in enumerate(path):
        below.plot(
            [at] * len(step["cov"]),
            list(step["cov"].values()),
            "_",
            ms=10,
            color=BLUE if at <= chosen else GREY,
        )
        if at + 1 < len(path):
            below.plot(at, step["cov"][dropped[at]], "x", color=RED, label=None if at else "Dropped next")
    below.legend()
    transform = model.equation.transform
    name = "Model error" + ("" if transform == "none" else f" of {transform}(y)")
    label(above, None, "exp(Δℓ / n) [–]" if by_likelihood else name, "y")
    label(below, None, "c.o.v. of each θ [–]", "y")
    below.set_xticks(
        range(len(path)),
        ["all terms", *(f"without {term[:24]}" for term in dropped)],
        rotation=30,
        ha="right",
    )


def residuals(model: FittedModel, figure: Any) -> None:
    left, right = figure.subplots(1, 2, sharey=True)
    seen, columns = shown(model)
    residual, exact = seen["residual"], seen["lower"] == seen["upper"]
    location = model.equation.location(by_row(columns), model.posterior.thinned(200))
    fitted = np.broadcast_to(location.mean(axis=-1), len(residual))
    varies = np.ptp(fitted) > 0
    transform = model.equation.transform
    x = fitted if varies else model.records.row[seen["record"]]
    expected = ndtri((np.argsort(np.argsort(residual)) + 0.5) / len(residual))
    for axes, own in ((left, x), (right, expected)):
        axes.plot(own[exact], residual[exact], "o", **_dots(len(residual)))
        axes.plot(own[~exact], residual[~exact], "o", ms=3.5, mfc="none", color=RED, alpha=0.7)
    left.axhline(0, color=BLUE)
    right.axline((0, 0), slope=1, color=BLUE)
    name = response_label(model) if len(response_label(model)) < 30 else "y"
    name = name if transform == "none" else f"{transform}({name})"
    label(left, f"Predicted {name}" if varies else "Row", "Residual [σ]")
    label(right, "Normal quantile [σ]", None)
