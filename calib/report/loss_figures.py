"""Figures of a building's loss."""

from typing import Any

import numpy as np

from calib.report.axes import BLUE, GREEN, GREY, RED, bars, colour, column, columns_of, label
from calib.report.content import with_unit
from calib.report.scope import band_label
from calib.results.loss import Heading, LossResult, StoryLoss

METHOD_NAMES = {
    "simulation": "Simulation",
    "moments": "Moments",
    "fosm": "FOSM",
    "form": "FORM",
    "sorm": "SORM",
}


def im_label(result: Heading) -> str:
    return with_unit(result["im_name"], result["im_unit"])


def at_one_intensity(result: LossResult, figure: Any) -> None:
    (row,) = result["intensities"]
    left, right = figure.subplots(1, 2)
    losses = {"10th percentile": row["p10"], "median": row["p50"], "mean": row["mean"], "90th percentile": row["p90"]}
    deviations = {"aleatory": row["sd_aleatory"], "of that, this building": row["sd_building"]}
    deviations = {name: sd for name, sd in deviations.items() if sd}
    deviations["epistemic"] = row["sd_epistemic"]
    bars(left, list(losses), list(losses.values()), with_unit("Loss", result["currency"]))
    bars(right, list(deviations), list(deviations.values()), with_unit("Deviation", result["currency"]), GREEN)


def by_intensity(result: LossResult, figure: Any) -> None:
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    rows = result["intensities"]
    im, mean, low, middle, high = columns_of(rows, "im", "mean", "p10", "p50", "p90")
    left.fill_between(im, low, high, color=BLUE, alpha=0.15, lw=0, label="10th to 90th percentile")
    log = "xy" if mean.min() > 0 and mean.max() > 100 * mean.min() else ""
    bottom = max(mean.min() / 10, mean.max() * 1e-6) if log else 0

    def shown(values: Any) -> Any:
        """A line to a value under a log axis would dive."""
        return np.where(np.greater_equal(values, bottom), values, np.nan)

    left.plot(im, shown(mean), "o-", ms=4, color=BLUE, label="Mean")
    left.plot(im, shown(middle), ".--", color=GREY, lw=1, label="Median")
    aleatory, building, epistemic = columns_of(rows, "sd_aleatory", "sd_building", "sd_epistemic")
    right.plot(im, shown(aleatory), "o-", ms=4, color=GREEN, label="Aleatory")
    if result["shared"]:
        right.plot(im, shown(building), ".--", color=GREEN, label="Of that, this building")
    right.plot(im, shown(epistemic), "o-", ms=4, color=RED, label="Epistemic")
    for axes, name in ((left, "Loss"), (right, "Deviation of loss")):
        label(axes, im_label(result), with_unit(name, result["currency"]), log)
        axes.set_ylim(bottom=bottom)
        axes.legend()


def exceedance(result: LossResult, figure: Any) -> None:
    axes = figure.subplots()
    rows = [row for row in result["exceedance"] if row["rate"] > 0]
    loss, rate, low, high = columns_of(rows, "loss", "rate", "q05", "q95")
    least = rate.min() / 30  # a band that goes lower runs off the axes
    if (high > low).any():
        axes.fill_between(loss, np.maximum(low, least), high, color=BLUE, alpha=0.2, lw=0, label=band_label(result))
    side_by_side = result.get("comparison", [])
    compared = [row for row in side_by_side if row["quantity"] == "rate" and row["simulation"] > 0]
    axes.plot(loss, rate, color=BLUE, label=METHOD_NAMES["simulation" if compared else result["method"]])
    others = {
        "Moments": [row["moments"] for row in compared],
        "FOSM": [row["fosm"] for row in compared],
        "FORM": [row["form"] for row in compared],
        "SORM": [row["sorm"] for row in compared],
    }
    if not compared:
        others = {
            "SORM": [row.get("sorm") for row in rows],
            "Importance sampling": [row.get("sampled") for row in rows],
            "Closed form": [row.get("closed_form") for row in rows],
        }
    for at, (name, rates) in enumerate(others.items(), 1):
        if rates[0] is not None:
            axes.plot(loss, column(rates), "--", lw=1.2, color=colour(at), label=name)
    bottom = np.clip(low.min() / 2, least, rate.min() / 3)
    axes.set_ylim(max(bottom, rate.max() * 1e-7), high.max() * 2)
    label(axes, with_unit("Loss", result["currency"]), "Rate of exceedance [1/year]", "xy")
    figure.legend(loc="outside lower center", ncols=3)


def _story_name(row: StoryLoss) -> str:
    if row["story"] is None:
        return "whole building"
    return "roof" if row["is_roof"] else f"story {row['story']}"


def breakdown(result: LossResult, figure: Any) -> None:
    panels = figure.subplot_mosaic([["components", "causes"], ["components", "stories"]], width_ratios=(3, 2))
    x = with_unit("Annual loss" if result["annual"] else "Mean", result["currency"])
    ranked = [(row["name"], row["mean"]) for row in result["components"]]
    ranked.sort(key=lambda bar: -bar[1])
    if len(ranked) > 15:
        ranked[14:] = [(f"{len(ranked) - 14} others", sum(mean for _, mean in ranked[14:]))]
    for key, rows, title in (
        ("components", ranked, "Repair, by component"),
        ("causes", [(row["name"], row["mean"]) for row in result["causes"]], "By cause"),
        ("stories", [(_story_name(row), row["mean"]) for row in reversed(result["stories"])], "Repair, by story"),
    ):
        tint = RED if key == "causes" else BLUE
        bars(panels[key], [name for name, _ in rows], [mean for _, mean in rows], x, tint)
        panels[key].set_title(title, fontsize=10, loc="left")


def by_demand(result: LossResult, figure: Any) -> None:
    curves = sorted(result["loss_by_demand"], key=lambda curve: -max(curve["mean"]))
    kinds = list(dict.fromkeys(curve["demand_type"] for curve in curves))[:2]
    for axes, kind in zip(np.atleast_1d(figure.subplots(1, len(kinds))), kinds, strict=True):
        own = [curve for curve in curves if curve["demand_type"] == kind][:6]
        for at, curve in enumerate(own):
            axes.plot(curve["demand"], curve["mean"], color=colour(at), label=curve["name"][:30])
        label(axes, with_unit(kind, own[0]["unit"]), with_unit("Expected repair cost", result["currency"]), "x")
        axes.legend()
