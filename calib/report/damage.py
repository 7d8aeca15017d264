"""What is said of a building's damage."""

from collections.abc import Iterator

from calib.report.content import Grid, number, span
from calib.report.loss_figures import im_label
from calib.results.loss import LossResult, StateProbability, StateRate


def damage_blocks(result: LossResult) -> Iterator[Grid]:
    """They are the answer where there are no costs, and otherwise stay on the page."""
    priced, im = bool(result["intensities"]), im_label(result)

    def band(row: StateProbability | StateRate) -> str:
        return span(row["q05"], row["q95"]) if row["q95"] > row["q05"] else "–"

    if rates := result["damage_rates"]:
        rows = [(row["component"], str(row["state"]), number(row["rate"]), band(row)) for row in rates]
        caption = "How often a year a unit ends in exactly that state, in a building that stands."
        yield Grid(
            "Annual rate of damage", ("Component", "State", "Rate", "90 % epistemic band"), rows, caption, priced
        )
    by_level: dict[tuple[str, float], list[str]] = {}
    for row in result["damage"]:
        # A small probability keeps two digits, and the undamaged state needs no band of its own.
        cell = number(row["probability"], 2 if row["probability"] < 0.1 else 3)
        banded = row["state"] and row["q95"] - row["q05"] >= 0.005
        by_level.setdefault((row["component"], row["im"]), []).append(
            f"{cell} ({row['q05']:.2f} to {row['q95']:.2f})" if banded else cell
        )
    if by_level:
        states = max(map(len, by_level.values()))
        cells = [[name, f"{level:g}", *own, *[""] * (states - len(own))] for (name, level), own in by_level.items()]
        header = ["Component", im, "Undamaged", *(f"State {state}" for state in range(1, states))]
        caption = "With the 90 % epistemic band in brackets. A damage model's states are its repair actions."
        yield Grid("Probability that a unit is in each state", header, cells, caption, priced)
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
