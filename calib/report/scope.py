"""What is said of an epistemic band: what it covers, and which sources widen it."""

import textwrap
from collections.abc import Sequence
from typing import Any

from calib.report.axes import BLUE, GREEN, GREY, PINK, RED, bars
from calib.report.content import percent
from calib.results.loss import EpistemicSource, Scope

KINDS = {
    "model": ("fitted model", BLUE),
    "library": ("library curves", GREEN),
    "cost": ("costs", PINK),
    "demands": ("structural model", RED),
    "collapse": ("structural model", RED),
    "hazard": ("hazard", GREY),
}
_GENERAL = ("library curves", "costs", "demands", "collapse", "hazard")
_NAMED, _BARS = 2, 12
_LEGEND_WIDTH = 64  # in letters


def _joined(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def covered(scope: Scope) -> str:
    names = scope["band_covers"]
    general = [name for name in names if name.removeprefix("some ") in _GENERAL]
    models = [f"'{name}'" for name in names if name not in general]
    if len(models) > _NAMED:
        models = [f"{len(models)} fitted models"]
    return _joined([*models, *general]) if names else "nothing"


def scope_sentence(scope: Scope, with_shares: bool = True) -> str:
    known = [
        f"{row['name']} ({percent(row['share_of_mean'])})"
        if with_shares and row["name"] in ("library curves", "collapse") and row["share_of_mean"]
        else row["name"]
        for row in scope["taken_as_known"]
    ]
    text = f"The band covers {covered(scope)}." if scope["band_covers"] else "No epistemic uncertainty is counted."
    return f"{text} Taken as known: {_joined(known)}." if known else text


def band_label(scope: Scope, what: str = "90 % epistemic band") -> str:
    """For a legend, since a figure travels without its page."""
    parts = [f"{what}, of {covered(scope)}"]
    if scope["taken_as_known"]:
        parts.append(f"not of {_joined([row['name'] for row in scope['taken_as_known']])}")
    return ";\n".join(textwrap.fill(part, _LEGEND_WIDTH) for part in parts)


def ranking(sources: Sequence[EpistemicSource], figure: Any) -> None:
    axes = figure.subplots()
    shown = sources[:_BARS]
    rest = sources[_BARS:]
    names = [row["name"] for row in shown]
    shares = [100 * row["share_of_epistemic_variance"] for row in shown]
    if rest:
        names.append(f"{len(rest)} others")
        shares.append(100 * sum(row["share_of_epistemic_variance"] for row in rest))
    bars(axes, names, shares, "Share of the epistemic variance [%]", "#c9d3df")
    legend = {}
    for bar, row in zip(axes.containers[0], shown, strict=False):
        kind, tint = KINDS[row["kind"]]
        bar.set_color(tint)
        legend[kind] = bar
    axes.bar_label(axes.containers[0], fmt="%.1f", padding=3, fontsize=8)
    axes.margins(x=0.08)
    axes.legend(legend.values(), legend.keys(), loc="lower right")
