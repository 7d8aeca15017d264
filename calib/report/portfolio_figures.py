"""Maps and curves of a region."""

from typing import Any

import numpy as np

from calib.arrays import Array
from calib.report.axes import BLUE, GREEN, GREY, PINK, RED, colour, column, label

Result = dict[str, Any]


def exceedance(rows: list[Result], quantity: str, figure: Any) -> None:
    axes, rows = figure.subplots(), [row for row in rows if row["sampled"]]
    x, sampled, low, high = (column(rows, key) for key in ("loss_ratio", "sampled", "q05", "q95"))
    if (high > low).any():
        axes.fill_between(x, low, high, color=BLUE, alpha=0.2, lw=0, label="90 % epistemic band")
    axes.errorbar(x, sampled, 2 * sampled * column(rows, "sampled_cov"), fmt="o-", ms=4, color=BLUE, label="Sampled")
    others = (
        ("form", "s--", RED, "FORM"),
        ("sorm", "^:", GREEN, "SORM"),
        ("uncorrelated", "x-.", GREY, "Sampled, if sites were independent"),
    )
    for key, style, tint, name in others:
        values = column(rows, key)
        axes.plot(x, np.where(values > 0, values, np.nan), style, ms=4, lw=1, mfc="none", color=tint, label=name)
    axes.set_ylim(min(sampled.min() / 8, 0.1), 1.3)
    label(axes, f"{quantity} [–]", "Probability of exceedance, given the event [–]", "y")
    figure.legend(loc="outside lower center", ncols=3)


def combined(result: Result, figure: Any) -> None:
    axes, rows = figure.subplots(), result["combined"]
    for key, style, tint, name in (
        ("rate", "o-", BLUE, "Either"),
        ("earthquake", "s--", RED, "Earthquake"),
        ("wind", "^:", GREEN, "Wind"),
    ):
        rate = column(rows, key)
        axes.plot(column(rows, "loss_ratio"), np.where(rate > 0, rate, np.nan), style, ms=4, color=tint, label=name)
    if (total := column(rows, "rate")).any():
        axes.set_ylim(total[total > 0].min() / 30, total.max() * 2)
    label(axes, "Loss ratio [–]", "Rate of exceedance [1/year]", "y" if total.any() else "")
    axes.legend()


def recovery(section: Result, figure: Any) -> None:
    axes = figure.subplots()
    for at, row in enumerate(section["shapes"]):
        name = f"{row['shape'].capitalize()}: {100 * row['mean_loss_ratio']:.1f} % lost"
        axes.plot([-0.1, 0, *row["time"]], 100 * np.array([1, 1, *row["performance"]]), color=colour(at), label=name)
    label(axes, "Time over the recovery time [–]", "Performance [%]")
    axes.legend(loc="lower right")


def _by_site(result: Result, key: str, weight: str | None = None) -> Array:
    rows = result["by_asset"]
    site, values = column(rows, "site").astype(int) - 1, np.nan_to_num(column(rows, key))
    if weight is None:
        return np.bincount(site, values)
    return np.bincount(site, values * column(rows, weight)) / _by_site(result, weight)


def _map(result: Result, figure: Any, values: Array, name: str, palette: str, marked: Array | None = None) -> None:
    """NaN is drawn grey."""
    axes, worth = figure.subplots(), _by_site(result, "replacement_cost")
    x, y = (_by_site(result, key, "replacement_cost") for key in ("longitude", "latitude"))
    size = np.clip(worth / worth.mean() * min(15_000 / len(worth), 120), 0.5 if len(worth) > 2000 else 6, 500)
    known = np.isfinite(values)
    style = {"lw": 0.3 * (len(worth) < 2000), "edgecolors": "#333333", "rasterized": len(worth) > 2000}
    axes.scatter(x[~known], y[~known], size[~known], "#dddddd", **style)
    order = np.flatnonzero(known)[np.argsort(-size[known])]
    low, high = np.quantile(values[known], (0.02, 0.98))
    shown = axes.scatter(x[order], y[order], size[order], values[order], cmap=palette, vmin=low, vmax=high, **style)
    figure.colorbar(shown, label=name, extend="both", shrink=0.8)
    if marked is not None and marked.any():
        axes.scatter(x[marked], y[marked], size[marked], "none", edgecolors=RED, lw=1.5 if len(worth) < 2000 else 0.5)
        axes.plot([], [], "o", ms=9, mfc="none", color=RED, label="Has assets in the plan")
    margin = 0.12 * max(np.ptp(x), np.ptp(y), 0.01)
    axes.set(xlim=(x.min() - margin, x.max() + margin), ylim=(y.min() - margin, y.max() + margin))
    if result["trace"] and len(result["trace"]) > 1:
        (line,) = axes.plot(*np.array(result["trace"]).T, color=PINK, lw=2, zorder=0.9)
        if line.get_path().intersects_bbox(axes.viewLim, filled=False):
            line.set_label("Fault trace")
    axes.set(xlabel="Longitude [°]", ylabel="Latitude [°]", aspect=1 / max(np.cos(np.radians(y.mean())), 0.05))
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(nbins=5)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=2)


def loss_map(result: Result, figure: Any) -> None:
    _map(result, figure, 100 * _by_site(result, "mean_loss_ratio", "replacement_cost"), "Mean loss ratio [%]", "YlOrRd")


def retrofit_map(result: Result, figure: Any) -> None:
    cost = _by_site(result, "retrofit_cost")
    merit = 1e6 * _by_site(result, "gain") / np.where(cost > 0, cost, np.nan)
    _map(
        result, figure, merit, f"Gain of β for 1 M{result['currency']} [–]", "YlGnBu", _by_site(result, "retrofit") > 0
    )
