"""Colours and axis labels that all figures share."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from calib.arrays import Array

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, PINK, ORANGE, SKY, GREY = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#555555",
)
_LABEL_WIDTH = {"x": 80, "y": 42}  # in letters
COLOURS = (BLUE, RED, GREEN, PINK, ORANGE, SKY, GREY)


def column(values: Iterable[float | None]) -> Array:
    """None becomes NaN, which is not drawn."""
    return np.array(list(values), dtype=float)


def columns_of(rows: Sequence[Mapping[str, Any]], *keys: str) -> list[Array]:
    return [column(row[key] for row in rows) for key in keys]


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def _tick(value: float, _: Any = None) -> str:
    for size, suffix in ((1e9, " bn"), (1e6, " M"), (1e3, " k")):
        if 1e4 <= abs(value) >= size and abs(value) < 1e13:
            return f"{value / size:.4g}{suffix}"
    if abs(value) >= 1e-3 or not value:
        return f"{value:.6g}"
    return f"{value:.1e}".replace(".0e", "e").replace("e-0", "e-")


def label(axes: Any, x: str | None, y: str | None, log: str = "") -> None:
    """`log` names the logarithmic axes, as in "xy". Call it after plotting."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    for name, axis, text in (("x", axes.xaxis, x), ("y", axes.yaxis, y)):
        if text is None:
            continue
        if name in log:
            getattr(axes, f"set_{name}scale")("log")
            low, high = getattr(axes, f"get_{name}lim")()
            steps: tuple[float, ...] = (1, 1.5, 2, 3, 4, 5, 6, 8)
            if high > 100 * low:
                steps = (1,)
            elif high > 5 * low:
                steps = (1, 2, 5)
            axis.set_major_locator(LogLocator(subs=steps))
            axis.set_minor_formatter(NullFormatter())
        axis.set_major_formatter(FuncFormatter(_tick))
        axis.set_label_text(textwrap.fill(text, _LABEL_WIDTH[name]))


def bars(axes: Any, names: list[str], values: list[float], x: str, tint: str = BLUE) -> None:
    """Labelled horizontal bars, the first on top."""
    axes.barh(range(len(names)), values, color=tint, height=0.7)
    shortened = [name if len(name) < 34 else name[:32] + "…" for name in names]
    axes.set_yticks(range(len(names)), shortened)
    axes.set_ylim(max(len(names), 4) - 0.4, -0.6)
    axes.grid(axis="y", visible=False)
    axes.locator_params(axis="x", nbins=5)
    label(axes, x, None)
