"""What a result says, whether the terminal or a page shows it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from calib.notices import Notice
from calib.results.fit import DamageState, FitSummary, LevelCurves
from calib.tables.units import measure, read_header


@dataclass(frozen=True)
class Text:
    text: str
    stands_out: bool = False
    page_only: bool = False  # or behind --verbose


@dataclass(frozen=True)
class Grid:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    page_only: bool = False
    labels: int = 1  # columns of words; the rest are numbers
    spare_columns: int = 0  # the last ones, which the caption explains, and which a narrow screen does without


@dataclass(frozen=True)
class Plot:
    """`draw` fills a matplotlib figure, and is called only when a page is made."""

    name: str
    title: str
    caption: str
    draw: Callable[[Any], None]
    height: float = 4.4


@dataclass(frozen=True)
class Content:
    title: str
    subtitle: str
    notes: Sequence[str]
    notices: Sequence[Notice]
    blocks: Sequence[Text | Grid | Plot]
    files: Callable[[], dict[str, str]] = dict  # tables beside the page, by name
    brief_notices: Sequence[Notice] = ()  # for one screen, where they differ


def number(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    if 10**digits - 0.5 <= abs(value) < 1e13:
        return f"{float(f'{value:.{digits}g}'):,.0f}"
    return f"{value:#.{digits}g}".replace(".e", "e").rstrip(".") if value else "0"


def rounded_down(value: float | None) -> str:
    """For the parts of a budget, which must not seem to add up to more than it."""
    step = 10 ** (math.floor(math.log10(value)) - 2) if value else 1
    return number(value and math.floor(value / step + 1e-9) * step)


def with_error(value: float, cov: float | None) -> str:
    """The error is in the value's own unit, since a percentage after ± can be read either way."""
    if not (cov and value):
        return number(value)
    if cov < 1e-5:  # the value's places would run on
        return f"{number(value)} ± {value * cov:.0e}"
    digits, _, power = number(value).partition("e")
    value /= 10 ** int(power or 0)
    places = max(len(digits.partition(".")[2]), -math.floor(math.log10(value * cov)))
    both = f"{value:.{places}f} ± {value * cov:.{places}f}"
    return f"({both})e{power}" if power else both


def percent(share: float | None, places: int = 0) -> str:
    return "–" if share is None else f"{100 * share:.{places}f} %"


def span(low: float, high: float) -> str:
    return f"{number(low)} to {number(high)}"


def with_unit(name: str, unit: str | None) -> str:
    """A column's own name often ends in its unit, or in the one that it was converted from."""
    if not unit or name.rstrip("`").endswith((f"[{unit}]", f" ({unit})")):
        return name
    header = read_header(name)
    old, new = measure(header.unit or ""), measure(unit)
    is_converted = old and new and old.quantity == new.quantity
    return f"{header.name.rstrip() if is_converted else name} [{unit}]"


def level_name(curves: LevelCurves) -> str:
    levels = curves["levels"]
    names = []
    for column, level in levels.items():
        names.append(level if level[:1].isalpha() else f"{column} {level}")
    return ", ".join(names)


def named_curves(summary: FitSummary) -> list[tuple[str, DamageState]]:
    """Each state of each level, and a demand model's collapse."""
    if "by_level" in summary:
        by_level = []
        for level in summary["by_level"]:
            for state in level["states"]:
                by_level.append((f"{state['name']}, {level_name(level)}", state))
        return by_level
    states = [*summary.get("states", []), *([summary["collapse"]] if "collapse" in summary else [])]
    return [(state["name"], state) for state in states]
