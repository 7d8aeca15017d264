"""The tables that one method of loss adds, and the one that sets the methods side by side."""

from calib.report import loss_figures as figures
from calib.report.content import Grid, number, percent
from calib.results.loss import LossResult, Sensitivity


def sensitivity_table(rows: list[Sensitivity]) -> Grid:
    factors = sorted({row["demand_factor"] for row in rows})
    cells = []
    for factor in factors:
        ratios = [f"{row['ratio']:.2f}" for row in rows if row["demand_factor"] == factor]
        cells.append([f"× {factor:g}", *ratios])
    header = ["Demand dispersion", *(f"Damage dispersion × {factor:g}" for factor in factors)]
    return Grid(
        "Sensitivity to the dispersions",
        header,
        cells,
        "Annual repair cost, over its value with the dispersions as they are.",
        page_only=True,
    )


def design_point_table(result: LossResult) -> Grid:
    rows = [
        [
            f"{point['im']:g}",
            *(number(point[key]) for key in ("loss", "form", "sorm", "sampled")),
            percent(point["sampled_cov"]),
            ", ".join(
                f"{name} {percent(share)}"
                for name, share in sorted(point["importance"].items(), key=lambda item: -item[1])[:2]
            ),
        ]
        for point in result["design_points"]
    ]
    header = [
        figures.im_label(result),
        "Loss",
        "FORM",
        "SORM",
        "Sampled",
        "Its c.o.v.",
        "Greatest importance",
    ]
    caption = (
        "The probability of exceeding each loss. Stepped costs are smoothed to a lognormal with their mean and "
        "variance."
    )
    return Grid("Design points", header, rows, caption, page_only=True, labels=0)


def comparison_table(result: LossResult) -> Grid:
    rates = [row for row in result["comparison"] if row["quantity"] == "rate"]
    rows = []
    annual_first = sorted(result["comparison"], key=lambda row: row["at"] is not None)
    for row in [row for row in annual_first if row["quantity"] != "rate"] + rates[::-5][::-1]:
        name = row["quantity"]
        if row["at"] is not None:
            name += f" of loss {row['at']:,.0f}" if row in rates else f" at {row['at']:g}"
        others = row["moments"], row["fosm"], row["form"], row["sorm"]
        simulated = row["simulation"]
        ratios = [None if other is None or not simulated else other / simulated for other in others]
        rows.append(
            [
                name,
                number(row["simulation"]),
                *map(_flagged, ratios),
            ]
        )
    caption = "The approximations are given as ratios to the simulation; ! marks one that is over 10 % off."
    return Grid("The methods side by side", ["Quantity", *figures.METHOD_NAMES.values()], rows, caption)


def _flagged(ratio: float | None) -> str:
    if ratio is None:
        return "–"
    return f"{ratio:.2f} !" if abs(ratio - 1) > 0.1 else f"{ratio:.2f}"
