"""Figures of a building's loss."""

from typing import Any

import numpy as np

from calib.report.axes import BLUE, GREEN, GREY, RED, bars, colour, column, label
from calib.report.content import with_unit

Result = dict[str, Any]
METHOD_NAMES = {
    "simulation": "Simulation",
    "moments": "Moments",
    "fosm": "FOSM",
    "form": "FORM",
    "sorm": "SORM",
}


def im_label(result: Result) -> str:
    return with_unit(result["im_name"], result["im_unit"])


def by_intensity(result: Result, figure: Any) -> None:
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    im, mean, low, middle, high = (column(result["intensities"], key) for key in ("im", "mean", "p10", "p50", "p90"))
    if len(im) > 1:
        left.fill_between(im, low, high, color=BLUE, alpha=0.15, lw=0, label="10th to 90th percentile")
    else:
        left.vlines(im, low, high, color=BLUE, alpha=0.3, lw=8, label="10th to 90th percentile")
    left.plot(im, mean, "o-", ms=4, color=BLUE, label="Mean")
    left.plot(im, middle, ".--", color=GREY, lw=1, label="Median")
    drawn = [mean, high]
    for key, tint, name in (("sd_aleatory", GREEN, "Aleatory"), ("sd_epistemic", RED, "Epistemic")):
        drawn.append(column(result["intensities"], key))
        right.plot(im, drawn[-1], "o-", ms=4, color=tint, label=name)
    log = "xy" if mean.min() > 0 and mean.max() > 100 * mean.min() else ""
    for axes, name in ((left, "Loss"), (right, "Deviation of loss")):
        label(axes, im_label(result), with_unit(name, result["currency"]), log)
        axes.set_ylim(bottom=max(mean.min() / 10, mean.max() * 1e-6) if log else 0)
        axes.legend()


def exceedance(result: Result, figure: Any) -> None:
    axes, rows = figure.subplots(), [row for row in result["exceedance"] if row["rate"] > 0]
    loss, rate, low, high = (column(rows, key) for key in ("loss", "rate", "q05", "q95"))
    if (high > low).any():
        axes.fill_between(
            loss,
            np.maximum(low, rate.min() / 10),
            high,
            color=BLUE,
            alpha=0.2,
            lw=0,
            label="90 % epistemic band",
        )
    compared = [row for row in result.get("comparison", []) if row["quantity"] == "rate" and row["simulation"] > 0]
    axes.plot(loss, rate, color=BLUE, label=METHOD_NAMES["simulation" if compared else result["method"]])
    others = {key: (compared, name) for key, name in METHOD_NAMES.items() if key != "simulation"}
    if not compared:
        others = {
            "sorm": (rows, "SORM"),
            "sampled": (rows, "Importance sampling"),
            "closed_form": (rows, "Closed form"),
        }
    for at, (key, (source, name)) in enumerate(others.items(), 1):
        if source and source[0].get(key) is not None:
            axes.plot(loss, column(source, key), "--", lw=1.2, color=colour(at), label=name)
    axes.set_ylim(max(rate.min() / 3, rate.max() * 1e-7), high.max() * 2)
    label(axes, with_unit("Loss", result["currency"]), "Rate of exceedance [1/year]", "xy")
    axes.legend()


def _story_name(row: dict[str, Any]) -> str:
    return "whole building" if row["story"] is None else "roof" if row["is_roof"] else f"story {row['story']}"


def breakdown(result: Result, figure: Any) -> None:
    panels = figure.subplot_mosaic([["components", "causes"], ["components", "stories"]], width_ratios=(3, 2))
    x = with_unit("Annual loss" if result["annual"] else "Mean over the intensities", result["currency"])
    ranked = sorted(result["components"], key=lambda row: -row["mean"])
    if len(ranked) > 15:
        ranked[14:] = [{"name": f"{len(ranked) - 14} others", "mean": sum(row["mean"] for row in ranked[14:])}]
    stories = [row | {"name": _story_name(row)} for row in reversed(result["stories"])]
    for key, rows, title in (
        ("components", ranked, "Repair, by component"),
        ("causes", result["causes"], "By cause"),
        ("stories", stories, "Repair, by story"),
    ):
        bars(
            panels[key],
            [row["name"] for row in rows],
            [row["mean"] for row in rows],
            x,
            RED if key == "causes" else BLUE,
        )
        panels[key].set_title(title, fontsize=10, loc="left")


def by_demand(result: Result, figure: Any) -> None:
    curves = sorted(result["loss_by_demand"], key=lambda curve: -max(curve["mean"]))
    kinds = list(dict.fromkeys(curve["demand_type"] for curve in curves))[:2]
    for axes, kind in zip(np.atleast_1d(figure.subplots(1, len(kinds))), kinds, strict=True):
        own = [curve for curve in curves if curve["demand_type"] == kind][:6]
        for at, curve in enumerate(own):
            axes.plot(curve["demand"], curve["mean"], color=colour(at), label=curve["name"][:30])
        label(axes, with_unit(kind, own[0]["unit"]), with_unit("Expected repair cost", result["currency"]), "x")
        axes.legend()


def plan(result: Result, figure: Any) -> None:
    axes, rows = figure.subplots(), result["models"]
    names = [row["name"] for row in rows]
    bars(axes, names, list(100 * column(rows, "narrowing_if_known")), "", "#c9d3df")
    bars(axes, names, list(100 * column(rows, "narrowing")), "Narrowing of the epistemic deviation [%]")
    axes.legend(
        axes.containers,
        ["Were the model known exactly", f"With {result['tests']} more specimens"],
        loc="lower right",
    )
