"""Maps and curves of a region."""

from typing import Any, Literal

import numpy as np

from calib.arrays import Array
from calib.report.axes import BLUE, GREEN, GREY, PINK, RED, colour, column, columns_of, label
from calib.results.portfolio import Exceedance, PortfolioResult, Resilience

_Mapped = Literal["longitude", "latitude", "replacement_cost", "mean_loss_ratio", "retrofit_cost", "gain", "retrofit"]


def exceedance(rows: list[Exceedance], quantity: str, band: str, figure: Any) -> None:
    axes = figure.subplots()
    rows = [row for row in rows if row["sampled"]]
    x, sampled, low, high = columns_of(rows, "loss_ratio", "sampled", "q05", "q95")
    if (high > low).any():
        axes.fill_between(x, low, high, color=BLUE, alpha=0.2, lw=0, label=band)
    axes.errorbar(
        x,
        sampled,
        2 * sampled * column(row["sampled_cov"] for row in rows),
        fmt="o-",
        ms=4,
        color=BLUE,
        label="Sampled",
    )
    others = (
        (column(row["form"] for row in rows), "s--", RED, "FORM"),
        (column(row["sorm"] for row in rows), "^:", GREEN, "SORM"),
        (column(row["uncorrelated"] for row in rows), "x-.", GREY, "Sampled, if sites were independent"),
    )
    for values, style, tint, name in others:
        axes.plot(x, np.where(values > 0, values, np.nan), style, ms=4, lw=1, mfc="none", color=tint, label=name)
    axes.set_ylim(min(sampled.min() / 8, 0.1), 1.3)
    label(axes, f"{quantity} [–]", "Exceedance probability in the event [–]", "y")
    figure.legend(loc="outside lower center", ncols=2)


def combined(result: PortfolioResult, figure: Any) -> None:
    axes = figure.subplots()
    rows = result["combined"]
    x, total, earthquake, wind = columns_of(rows, "loss_ratio", "rate", "earthquake", "wind")
    for rate, style, tint, name in (
        (total, "o-", BLUE, "Either"),
        (earthquake, "s--", RED, "Earthquake"),
        (wind, "^:", GREEN, "Wind"),
    ):
        axes.plot(x, np.where(rate > 0, rate, np.nan), style, ms=4, color=tint, label=name)
    if total.any():
        axes.set_ylim(total[total > 0].min() / 30, total.max() * 2)
    label(axes, "Loss ratio [–]", "Rate of exceedance [1/year]", "y" if total.any() else "")
    axes.legend()


def recovery(section: Resilience, figure: Any) -> None:
    axes = figure.subplots()
    for at, row in enumerate(section["shapes"]):
        name = f"{row['shape'].capitalize()}: {100 * row['mean_loss_ratio']:.1f} % lost"
        performance = 100 * np.array([1, 1, *row["performance"]])
        axes.plot([-0.1, 0, *row["time"]], performance, color=colour(at), label=name)
    label(axes, "Time over the recovery time [–]", "Performance [%]")
    axes.legend(loc="lower right")


def _by_site(result: PortfolioResult, key: _Mapped, weight: _Mapped | None = None) -> Array:
    rows = result["by_asset"]
    site = [row["site"] - 1 for row in rows]
    values = np.nan_to_num(column(row.get(key) for row in rows))
    if weight is None:
        return np.bincount(site, values)
    weights = column(row[weight] for row in rows)
    return np.bincount(site, values * weights) / _by_site(result, weight)


def _map(
    result: PortfolioResult, figure: Any, values: Array, name: str, palette: str, marked: Array | None = None
) -> None:
    """NaN is drawn grey."""
    axes = figure.subplots()
    worth = _by_site(result, "replacement_cost")
    x, y = (_by_site(result, key, "replacement_cost") for key in ("longitude", "latitude"))
    usual_size = min(15_000 / len(worth), 120)
    least_size = 0.5 if len(worth) > 2000 else 6
    size = np.clip(worth / worth.mean() * usual_size, least_size, 500)
    known = np.isfinite(values)
    style = {"lw": 0.3 * (len(worth) < 2000), "edgecolors": "#333333", "rasterized": len(worth) > 2000}
    axes.scatter(x[~known], y[~known], size[~known], "#dddddd", **style)
    order = np.flatnonzero(known)[np.argsort(-size[known])]
    low, high = np.quantile(values[known], (0.02, 0.98))
    shown = axes.scatter(x[order], y[order], size[order], values[order], cmap=palette, vmin=low, vmax=high, **style)
    figure.colorbar(shown, label=name, extend="both", shrink=0.8)
    if marked is not None and marked.any():
        width = 1.5 if len(worth) < 2000 else 0.5
        axes.scatter(x[marked], y[marked], size[marked], "none", edgecolors=RED, lw=width)
        axes.plot([], [], "o", ms=9, mfc="none", color=RED, label="Has assets in the plan")
    margin = 0.12 * max(np.ptp(x), np.ptp(y), 0.01)
    axes.set(xlim=(x.min() - margin, x.max() + margin), ylim=(y.min() - margin, y.max() + margin))
    if result["trace"] and len(result["trace"]) > 1:
        (line,) = axes.plot(*np.array(result["trace"]).T, color=PINK, lw=2, zorder=0.9)
        if line.get_path().intersects_bbox(axes.viewLim, filled=False):
            line.set_label("Fault trace")
    aspect = 1 / max(np.cos(np.radians(y.mean())), 0.05)
    axes.set(xlabel="Longitude [°]", ylabel="Latitude [°]", aspect=aspect)
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(nbins=5)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=2)


def loss_map(result: PortfolioResult, figure: Any) -> None:
    _map(result, figure, 100 * _by_site(result, "mean_loss_ratio", "replacement_cost"), "Mean loss ratio [%]", "YlOrRd")


def retrofit_map(result: PortfolioResult, figure: Any) -> None:
    cost = _by_site(result, "retrofit_cost")
    merit = 1e6 * _by_site(result, "gain") / np.where(cost > 0, cost, np.nan)
    _map(
        result, figure, merit, f"Gain of β for 1 M{result['currency']} [–]", "YlGnBu", _by_site(result, "retrofit") > 0
    )
