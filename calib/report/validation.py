"""What is said of a cross-validation."""

from functools import partial
from typing import Any

from calib.report.axes import GREY, colour, label
from calib.report.content import Content, Grid, Plot, Text, percent
from calib.report.files import result_files
from calib.report.notices import reading_blocks
from calib.results.validation import CalibrationCurve, ValidationResult


def validation_content(result: ValidationResult) -> Content:
    specs, compared = result["specs"], "difference" in result["specs"][0]
    rows = [
        [
            row["name"],
            f"{row['n']:,}",
            f"{row['coverage_50']:.2f} ± {row['coverage_50_error']:.2f}",
            f"{row['coverage_90']:.2f} ± {row['coverage_90_error']:.2f}",
            f"{row['score']:.3f} ± {row['score_error']:.3f}",
            *([f"{row['difference']:.3f} ± {row['difference_error']:.3f}"] if compared else []),
        ]
        for row in specs
    ]
    header = [
        "Spec",
        "Values",
        "Share in the 50 % interval",
        "Share in the 90 % interval",
        "Score",
        *(["Behind the best"] if compared else []),
    ]
    caption = "The score is the mean log predictive density; higher is better. ± is one standard error."
    differs = any(abs(row["coverage_90_by_unit"] - row["coverage_90"]) > 0.03 for row in specs)
    if differs and result["leave_out"]:
        by_unit = ", ".join(f"{row['coverage_90_by_unit']:.2f}" for row in specs)
        caption += f" With each '{result['leave_out']}' counted alike, the 90 % intervals hold {by_unit}."
    blocks: list[Text | Grid | Plot] = [Grid("Left-out values", header, rows, caption)]
    caption = "An honest model follows the diagonal. A flatter curve means intervals that are too narrow."
    blocks.append(
        Plot("calibration", "Predicted against observed", caption, partial(_calibration, result["calibration"]))
    )
    if terms := list(dict.fromkeys(term for row in specs for term in row["kept"])):
        shares = [[term, *(percent(row["kept"].get(term)) for row in specs)] for term in terms]
        blocks.append(Grid("Share of the folds that kept each term", ["Term", *(row["name"] for row in specs)], shares))
    what = f"values of '{result['leave_out']}'" if result["leave_out"] else "rows"
    subtitle = f"{result['units']:,} {what}, left out in {result['folds']} folds. Each fold chooses its terms anew."
    return Content(
        "Cross-validation",
        subtitle,
        result["notes"],
        result["notices"],
        [*blocks, *reading_blocks(result["read_as"])],
        partial(result_files, result),
    )


def _calibration(specs: list[CalibrationCurve], figure: Any) -> None:
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], "--", color=GREY, lw=1)
    for at, row in enumerate(specs):
        axes.plot(row["predicted"], row["observed"], color=colour(at), label=row["name"][:40])
    label(axes, "Quantile of the prediction [–]", "Share of left-out values under it [–]")
    axes.legend()
