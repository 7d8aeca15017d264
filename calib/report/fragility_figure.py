"""Fragility curves over their data."""

from itertools import cycle
from typing import Any

import numpy as np
from scipy.special import ndtr

from calib.arrays import BAND, Array
from calib.models.equation import by_row
from calib.models.model import FittedModel
from calib.models.posterior import Posterior
from calib.models.prediction import at_levels, average_specimen
from calib.report.axes import GREY, colour, label
from calib.report.content import level_name
from calib.report.fit_figures import response_label


def _as_average_specimen(model: FittedModel, posterior: Posterior) -> tuple[dict[str, Array], Array]:
    """The observations, each scaled by what its covariates are estimated to do; and what the average ones add."""
    seen = dict(model.observations)
    equation = model.equation
    if not seen:
        return seen, np.zeros(len(posterior))
    columns = {name: model.records.columns[name][seen["record"]] for name in equation.inputs}
    few = posterior.thinned(max(1, 2_000_000 // len(seen["record"])))
    location = equation.location(by_row(columns), few)
    own = np.broadcast_to(location.mean(axis=-1), len(seen["record"]))
    levels = model.summary["by_level"][0]["levels"] if "by_level" in model.summary else {}
    columns = at_levels(equation, columns, levels)
    shown = np.broadcast_to(equation.location(by_row(columns), few).mean(axis=-1), len(own))
    scale = np.exp(np.average(shown, weights=seen["weight"]) - own)
    seen |= {"lower": seen["lower"] * scale, "upper": seen["upper"] * scale}
    return seen, average_specimen(equation, posterior, columns, seen["weight"])


def curves(model: FittedModel, figure: Any) -> None:
    posterior = model.posterior.thinned(2000)
    states = model.summary["states"]
    seen, typical = _as_average_specimen(model, posterior)
    measured = seen["single_look"] == 0 if seen else np.zeros(0, dtype=bool)
    if measured.any():
        axes, *strip = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    else:
        axes = figure.subplots()
        strip = []
    ends = []
    for state in states:
        for deviations in (-2.3, 2.3):
            ends.append(state["predictive_median"] * np.exp(deviations * state["beta_total"]))
    bounds = np.concatenate([seen["lower"], seen["upper"]]) if seen else np.empty(0)
    ends += list(bounds[np.isfinite(bounds)])
    log = bool(max(ends) > 60 * min(ends))
    x = (
        np.geomspace(min(ends) / 1.2, max(ends) * 1.2, 200)
        if log
        else np.linspace(max(ends) * 1e-3, max(ends) * 1.08, 200)
    )
    for at, state in enumerate(states):
        centre = posterior.theta[:, at] + typical
        draws = ndtr((np.log(x)[:, None] - centre) / posterior.scatter(at))
        axes.fill_between(x, *np.quantile(draws, BAND, axis=1), color=colour(at), alpha=0.2, lw=0)
        axes.plot(
            x,
            draws.mean(axis=1),
            color=colour(at),
            label=state["name"][:40] if len(states) > 1 else "Predictive curve",
        )
        if state["classical"]["beta"] and state["classical"]["median"]:
            classical = ndtr(np.log(x / state["classical"]["median"]) / state["classical"]["beta"])
            axes.plot(x, classical, "--", color=colour(at), lw=1)
        if seen and not measured.all():
            _draw_shares(axes, {name: values[~measured] for name, values in seen.items()}, at)
        own = measured & (seen["upper_state"] == at) if seen else measured
        if own.any():
            axes.step(
                *_turnbull(seen["lower"][own], seen["upper"][own]),
                where="post",
                color=colour(at),
                lw=0.9,
                alpha=0.8,
            )
            _draw_specimens(strip[0], seen["lower"][own], seen["upper"][own], at, x[0])
    axes.fill_between([], [], color=GREY, alpha=0.2, lw=0, label="90 % credible band")
    if any(state["classical"]["beta"] for state in states):
        axes.plot([], [], "--", color=GREY, lw=1, label="Classical fit")
    if seen:
        style = "-" if measured.any() else "o"
        axes.plot([], [], style, color=GREY, lw=0.9, mfc="none", label="Share observed")
    axes.set(xlim=(x[0] if log else 0, x[-1]), ylim=(-0.02, 1.02))
    label(axes, None, "Probability of reaching the state [–]")
    if strip:
        strip[0].set(yticks=[], ylabel="Specimens")
    label([axes, *strip][-1], response_label(model), None, "x" if log else "")
    named: dict[str, Any] = {}
    for panel in (axes, *strip):
        handles, texts = panel.get_legend_handles_labels()
        named |= dict(zip(texts, handles, strict=True))
    figure.legend(named.values(), named.keys(), loc="outside lower center", ncols=4)


def by_level(model: FittedModel, figure: Any) -> None:
    axes = figure.subplots()
    levels = model.summary["by_level"]
    states = [state for own in levels for state in own["states"]]
    greatest = max(own["predictive_median"] * np.exp(1.7 * own["beta_total"]) for own in states)
    x = np.linspace(1e-3, 1, 200) * greatest
    for at, own in enumerate(levels):
        for style, state in zip(cycle(["-", "--", ":", "-."]), own["states"], strict=False):
            chance = ndtr(np.log(x / state["predictive_median"]) / state["beta_total"])
            name = level_name(own)[:40] + (f", {state['name']}" if len(own["states"]) > 1 else "")
            axes.plot(x, chance, style, color=colour(at), label=name)
    axes.set(xlim=(0, x[-1]), ylim=(-0.02, 1.02))
    label(axes, response_label(model), "Probability of reaching the state [–]")
    figure.legend(loc="outside lower center", ncols=min(len(levels), 4))


def _draw_shares(axes: Any, seen: dict[str, Array], state: int) -> None:
    """At each demand, or in up to 20 groups of like demand."""
    damaged = np.isfinite(seen["upper"])
    demand = np.where(damaged, seen["upper"], seen["lower"])
    weight = seen["weight"]
    levels, group = np.unique(demand, return_inverse=True)
    if len(levels) > 30:
        before = np.cumsum(np.bincount(group, weight)) - np.bincount(group, weight)
        bins = min(20, weight.sum() // 6)
        bin_of_group = (before * bins / weight.sum()).astype(int)
        group = np.unique(bin_of_group[group], return_inverse=True)[1]
    total = np.bincount(group, weight)
    reached = np.bincount(group, weight * (damaged & (seen["upper_state"] >= state)))
    axes.plot(
        np.bincount(group, weight * demand) / total,
        reached / total,
        "o",
        ms=5,
        mfc="none",
        color=colour(state),
    )


def _turnbull(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The empirical distribution of intervals (Turnbull 1976); Kaplan and Meier's where they are run-outs."""
    step = -(-len(lower) // 1000)
    lower, upper = lower[::step], upper[::step]
    points = np.unique(upper)
    is_exact_value = (lower == upper)[:, None] & (points == lower[:, None])
    inside = ((points > lower[:, None]) | is_exact_value) & (points <= upper[:, None])
    mass = np.full(len(points), 1 / len(points))
    inside = inside.astype(float)
    for _ in range(200):
        mass = mass * ((1 / (inside @ mass)) @ inside) / len(lower)
    finite = np.isfinite(points)
    return np.append(points[finite][:1], points[finite]), np.append(
        np.zeros(int(finite.any())), np.cumsum(mass)[finite]
    )


def _draw_specimens(axes: Any, lower: Array, upper: Array, state: int, left: float) -> None:
    step = -(-len(lower) // 400)
    order = np.lexsort((lower, np.where(np.isfinite(upper), upper, lower)))[::step]
    lower = lower[order]
    upper = upper[order]
    tint = colour(state)
    y = state + 0.9 * (np.arange(len(order)) + 0.5) / len(order)
    size = 5 if len(order) < 60 else 3
    for which, x, style, name in (
        (lower == upper, lower, {"marker": "o"}, "Reached at"),
        (np.isinf(upper), lower, {"marker": ">", "mfc": "none"}, "Run-out: not reached by"),
        (np.isinf(lower), upper, {"marker": "<", "mfc": "none"}, "Reached before"),
    ):
        if which.any():
            axes.plot(x[which], y[which], ls="", ms=size, color=tint, label=name, **style)
    between = np.isfinite(upper) & np.isfinite(lower) & (lower < upper)
    if between.any():
        axes.hlines(
            y[between],
            np.maximum(lower[between], left),
            upper[between],
            color=tint,
            lw=1.3,
            label="Reached between",
        )
