"""What is said of a building's damage."""

from collections.abc import Iterator

from calib.report.content import Grid, number, span
from calib.report.loss_figures import im_label
from calib.report.scope import scope_sentence
from calib.results.loss import LossResult, StateProbability, StateRate

_COLUMNS = 5  # of intensity


def damage_blocks(result: LossResult) -> Iterator[Grid]:
    """They are the answer where there are no costs, and otherwise stay on the page."""
    priced = bool(result["intensities"])
    im = im_label(result)

    def band(row: StateProbability | StateRate) -> str:
        return span(row["q05"], row["q95"]) if row["q95"] > row["q05"] else "–"

    scope = scope_sentence(result, with_shares=False)

    if rates := result["damage_rates"]:
        rows = [(row["component"], str(row["state"]), number(row["rate"]), band(row)) for row in rates]
        caption = f"How often a year a unit ends in exactly that state, in a building that stands. {scope}"
        yield Grid(
            "Annual rate of damage", ("Component", "State", "Rate", "90 % epistemic band"), rows, caption, priced
        )
    if result["damage"]:
        yield _probabilities(result["damage"], im, scope, priced)
    if quantities := result["quantities"]:
        cells = [
            [row["component"], f"{row['im']:g}", *(number(row[key]) for key in ("mean", "p10", "p50", "p90"))]
            for row in quantities
        ]
        caption = "Damage times scale, over all the units that need repair."
        yield Grid(
            "Quantity to repair",
            ("Component", im, "Mean", "10 %", "50 %", "90 %"),
            cells,
            caption,
            priced or bool(rates),
        )


def _chance(value: float) -> str:
    if value == 0:
        return "0"
    if value < 0.001:
        return "<0.001"
    return number(value, 2 if value < 0.1 else 3)


def _probabilities(damage: list[StateProbability], im: str, scope: str, page_only: bool) -> Grid:
    """A row for each state, so that a component with many states makes the table longer and not wider."""
    levels = list(dict.fromkeys(row["im"] for row in damage))
    steps = min(len(levels), _COLUMNS)
    shown = [levels[round(at * (len(levels) - 1) / max(steps - 1, 1))] for at in range(steps)]
    by_state: dict[tuple[str, int], list[str]] = {}
    for row in damage:
        if row["im"] in shown:
            cell = _chance(row["probability"])
            if row["state"] and row["q95"] - row["q05"] >= 0.005:
                cell += f" ({abs(row['q05']):.2f}–{row['q95']:.2f})"
            by_state.setdefault((row["component"], row["state"]), []).append(cell)
    rows = []
    for (component, state), cells in by_state.items():
        heading = ["", str(state)] if state else [component, "undamaged"]
        rows.append(heading + cells)
    caption = "With the 90 % epistemic band in brackets. A damage model's states are its repair actions. "
    if len(shown) < len(levels):
        caption += "damage.csv has every level. "
    header = ["Component", "State", *(f"{level:g}" for level in shown)]
    return Grid(
        f"Probability that a unit is in each state, by {im}", header, rows, caption + scope, page_only, labels=2
    )
