"""What is said and drawn of a test plan."""

import math
from functools import partial
from typing import Any

from calib.report.axes import bars
from calib.report.content import Content, Grid, Plot, Text, number, percent, with_unit
from calib.report.files import result_files
from calib.report.notices import reading_blocks
from calib.results.loss import PlanResult


def _inspection(result: PlanResult) -> list[Text | Grid]:
    if not result["shared"]:
        return []
    both, count = math.hypot(result["sd_epistemic"], result["sd_building"]), result["tests"]
    text = (
        f"This building's own effects add a deviation of {number(result['sd_building'])}, which makes {number(both)} "
        "in all. No test elsewhere removes that part."
    )
    rows = [
        (
            row["name"],
            percent(row["building_narrowing_by_tests"], 1),
            percent(row["building_narrowing_by_inspection"], 1),
        )
        for row in result["models"]
    ]
    header = ("Model", f"By {count} lab specimens", f"By {count} of its own units")
    caption = "Of its band, on a log scale. Each unit is measured once, at a known demand like those that were tested."
    return [Text(text), Grid("Narrowing of the doubt about this building's own annual loss", header, rows, caption)]


def plan_content(result: PlanResult) -> Content:
    money = result["currency"]
    text = (
        f"Expected annual loss: {number(result['mean'])} {money}, with an epistemic deviation of "
        f"{number(result['sd_epistemic'])}."
    )
    rows = [
        (
            r["name"],
            f"{result['analyses'] if r['by'] == 'analyses' else result['tests']} {r['by']}",
            percent(r["share_of_epistemic_variance"]),
            number(r["sd_epistemic_after"]),
            percent(r["narrowing"], 1),
            percent(r["narrowing_if_known"], 1),
        )
        for r in result["models"]
    ]
    header = (
        "Model",
        "With more",
        "Share of variance",
        with_unit("Deviation after", money),
        "Narrower by",
        "At the very most",
    )
    caption = (
        "For one new programme of specimens like each model's own. Fragility specimens are tested through every state."
    )
    if len({r["by"] for r in result["models"]}) > 1:
        text += f" It would narrow most with {rows[0][1].replace(' ', ' more ')} for '{rows[0][0]}'."
    blocks: list[Text | Grid | Plot] = [
        Text(text, is_equation=True),
        Grid("Which model to test", header, rows, caption, labels=2),
        *_inspection(result),
        Plot("plan", "What the tests would buy", "", partial(_narrowing, result), 3.2),
    ]
    return Content(
        result["name"],
        f"The worth of {result['tests']} more specimens.",
        result["notes"],
        result["notices"],
        [*blocks, *reading_blocks(result["read_as"])],
        partial(result_files, result),
    )


def _narrowing(result: PlanResult, figure: Any) -> None:
    axes, rows = figure.subplots(), result["models"]
    names = [row["name"] for row in rows]
    bars(axes, names, [100 * row["narrowing_if_known"] for row in rows], "", "#c9d3df")
    bars(axes, names, [100 * row["narrowing"] for row in rows], "Narrowing of the epistemic deviation [%]")
    axes.legend(
        axes.containers,
        ["Were the model known exactly", f"With {result['tests']} more specimens"],
        loc="lower right",
    )
