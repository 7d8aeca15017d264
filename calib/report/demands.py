"""What is said and drawn of a demand model: its cloud, its other demands and its fragilities."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from calib.arrays import BAND
from calib.models.demands import DemandModel
from calib.models.model import FittedModel
from calib.models.records import upper_end
from calib.models.statistics import mixture_quantile
from calib.report.axes import BLUE, GREY, RED, colour, label
from calib.report.content import Grid, Plot, Text, number, span, with_unit
from calib.tables.demand_types import any_label

_MOST_PANELS = 12


def demand_tables(model: FittedModel) -> list[Text | Grid | Plot]:
    summary, demand = model.summary, model.demand
    assert demand is not None
    blocks: list[Text | Grid | Plot] = []
    if summary["collapsed"]:
        how = "They are fitted as collapses" if demand.is_separate else f"They are censored at {demand.limit:g}"
        blocks.append(Text(f"{summary['collapsed']} of the {summary['n']} analyses collapsed. {how}."))
    if len(demand.names) > 1:
        terms = list(summary["demands"][0]["parameters"])
        lines = [
            [own["name"], *(f"{number(s['mean'])} ({span(s['q05'], s['q95'])})" for s in own["parameters"].values())]
            for own in summary["demands"]
        ]
        blocks.append(Grid("Each demand", ["Demand", *terms], lines, "Means, with their 90 % intervals."))
        lines = []
        for name, correlations in zip(demand.names, demand.correlation, strict=True):
            lines.append([name, *(f"{rho:.2f}" for rho in correlations)])
        blocks.append(Grid("Correlation of the residuals", ["", *demand.names], lines, page_only=True))
    if "ranking" in summary:
        rows = [
            (
                row["intensity"],
                number(row["sigma"]),
                number(row["beta"]),
                f"{row['score']:.3f}",
                f"{row['score_error']:.3f}",
            )
            for row in summary["ranking"]
        ]
        header = ("Intensity", "σ of the demand", "β of a fragility", "Held-out score", "Error of its gap")
        blocks.append(Text(f"Of the {len(rows)} intensities, {demand.intensity} predicts best, and is kept."))
        blocks.append(Grid("Intensities, the best first", header, rows, "The higher score is better."))
    return blocks


def demand_plots(model: FittedModel) -> list[Plot]:
    demand = model.demand
    assert demand is not None
    caption = "The dark 90 % band is that of the median; the light one adds the scatter between records."
    if demand.is_separate:
        caption += " The fit is of the analyses that stood."
    plots = [Plot("cloud", f"{demand.names[0]} against {demand.intensity}", caption, partial(_cloud, model))]
    if len(demand.names) > 1:
        rows = -(-min(len(demand.names) - 1, _MOST_PANELS) // 2)
        caption = "Only the analyses that stood are drawn. Those are the milder ones, so they can lie under the median."
        caption *= bool(model.summary["collapsed"]) and not demand.is_separate
        plots.append(Plot("demands", "The other demands", caption, partial(_others, model, rows), 2.4 * rows + 0.4))
    if demand.curves:
        caption = "Predictive curves with their 90 % credible bands. Dashed: the classical cloud estimate."
        plots.append(Plot("fragility", "Fragilities in intensity", caption, partial(_fragilities, model)))
    return plots


def _panel(model: FittedModel, demand: DemandModel, at: int, axes: Any) -> None:
    columns = model.records.columns
    name = demand.names[at]
    drawn = demand.draws.thinned(1000)
    im = np.geomspace(*demand.span, 80)
    stood = columns[upper_end(demand.names[0])] != np.inf
    centre = demand.location(im[:, None], drawn, at)
    scatter = np.broadcast_to(demand.scatter(im[:, None], drawn, at), centre.shape)
    low, high = (np.exp(mixture_quantile(centre, scatter, level)) for level in BAND)
    axes.fill_between(im, low, high, color=BLUE, alpha=0.12, lw=0)
    axes.fill_between(im, *np.exp(np.quantile(centre, BAND, axis=1)), color=BLUE, alpha=0.35, lw=0)
    axes.plot(im, np.exp(np.median(centre, axis=1)), color=BLUE, label="Median")
    axes.plot(columns[demand.intensity][stood], columns[name][stood], "o", ms=3, color=GREY, label="Analyses")
    if not at and not stood.all():
        top = np.full((~stood).sum(), demand.limit or 1.5 * np.nanmax(columns[name]))
        axes.plot(columns[demand.intensity][~stood], top, "^", ms=5, mfc="none", color=RED, label="Collapsed")
    units = model.spec.get("units", {})
    label_of = any_label(name)
    unit = units.get(name) or units.get(label_of.name if label_of else "")
    label(axes, with_unit(demand.intensity, model.unit), with_unit(name, unit), "xy")


def _cloud(model: FittedModel, figure: Any) -> None:
    assert model.demand is not None
    _panel(model, model.demand, 0, axes := figure.subplots())
    for at, threshold in enumerate(model.demand.thresholds):
        axes.axhline(threshold, color=GREY, lw=0.7, ls=":", label=None if at else "Thresholds")
    axes.legend()


def _others(model: FittedModel, rows: int, figure: Any) -> None:
    assert model.demand is not None
    for at in range(1, min(len(model.demand.names), _MOST_PANELS + 1)):
        _panel(model, model.demand, at, figure.add_subplot(rows, 2, at))


def _fragilities(model: FittedModel, figure: Any) -> None:
    demand = model.demand
    axes = figure.subplots()
    summary = model.summary
    assert demand is not None
    im = np.linspace(demand.span[1] / 400, demand.span[1], 200)
    curves = list(summary.get("states", []))
    if demand.has_collapse:
        curves.append(summary["collapse"])
    for at, curve in enumerate(curves):
        chance = demand.probability(im[:, None], demand.draws.thinned(1000), at)
        axes.fill_between(im, *np.quantile(chance, BAND, axis=1), color=colour(at), alpha=0.2, lw=0)
        axes.plot(im, chance.mean(axis=1), color=colour(at), label=curve["name"][:40])
        if curve["classical"]["median"] and curve["classical"]["beta"]:
            classical = ndtr(np.log(im / curve["classical"]["median"]) / curve["classical"]["beta"])
            axes.plot(im, classical, "--", color=colour(at), lw=1)
    axes.set(xlim=(0, im[-1]), ylim=(0, 1))
    axes.legend()
    label(axes, with_unit(demand.intensity, model.unit), "Probability of reaching the state")
