"""What is said and drawn of a test plan."""

import math
from functools import partial
from typing import Any

from calib.report.axes import bars
from calib.report.content import Content, Grid, Plot, Text, number, percent, with_unit
from calib.report.files import result_files
from calib.report.notices import reading_blocks
from calib.report.scope import ranking, scope_sentence
from calib.results.loss import ModelWorth, PlanResult

_REMEDIES = {
    "cost": "local prices",
    "demands": "a better model",
    "collapse": "a better model",
    "hazard": "a site study",
}


def _inspection(result: PlanResult) -> list[Text | Grid]:
    if not result["shared"]:
        return []
    both = math.hypot(result["sd_epistemic"], result["sd_building"])
    count = result["tests"]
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
    return [Text(text), Grid("Narrowing of the uncertainty in this building's own annual loss", header, rows, caption)]


def _more(result: PlanResult, row: ModelWorth) -> str:
    return f"{result['analyses'] if row['by'] == 'analyses' else result['tests']} {row['by']}"


def _advice(result: PlanResult) -> str:
    if not result["models"]:
        return ""
    best, greatest = result["models"][0], result["sources"][0]
    text = f"It would narrow most with {_more(result, best).replace(' ', ' more ')} for '{best['name']}', "
    text += f"by {percent(best['narrowing'], 1)}. "
    if greatest["kind"] in _REMEDIES:
        text += f"Its greatest source is the {greatest['name']}, which no test narrows. "
    return text


def plan_content(result: PlanResult) -> Content:
    money = result["currency"]
    text = (
        f"Expected annual loss: {number(result['mean'])} {money}, with an epistemic deviation of "
        f"{number(result['sd_epistemic'])}."
    )
    testable = {row["name"]: row for row in result["models"]}
    rows = []
    for source in result["sources"]:
        more = testable.get(source["name"])
        rows.append(
            (
                source["name"],
                _more(result, more) if more else _REMEDIES[source["kind"]],
                percent(source["share_of_epistemic_variance"], 1),
                number(more["sd_epistemic_after"]) if more else "–",
                percent(more["narrowing"], 1) if more else "–",
                percent(source["narrowing_if_known"], 1),
            )
        )
    header = (
        "Source",
        "Narrowed by",
        "Share of variance",
        with_unit("Deviation after", money),
        "Narrower by",
        "If known",
    )
    caption = (
        "For one new programme of specimens like each model's own. Fragility specimens are tested through every state."
    )
    blocks: list[Text | Grid | Plot] = [Text(f"{text} {_advice(result)}{scope_sentence(result)}", stands_out=True)]
    if rows:
        blocks += [
            Grid("What would narrow the band", header, rows, caption, labels=2),
            *_inspection(result),
            Plot("sources", "What widens the band", "", partial(ranking, result["sources"]), 3.8),
        ]
    if testable:
        blocks.append(Plot("plan", "What the tests would buy", "", partial(_narrowing, result), 3.2))
    return Content(
        result["name"],
        f"The worth of {result['tests']} more specimens.",
        result["notes"],
        result["notices"],
        [*blocks, *reading_blocks(result["read_as"])],
        partial(result_files, result),
    )


def _narrowing(result: PlanResult, figure: Any) -> None:
    axes = figure.subplots()
    rows = result["models"][:12]
    names = [row["name"] for row in rows]
    bars(axes, names, [100 * row["narrowing_if_known"] for row in rows], "", "#c9d3df")
    bars(axes, names, [100 * row["narrowing"] for row in rows], "Narrowing of the epistemic deviation [%]")
    axes.legend(
        axes.containers,
        ["Were the model known exactly", f"With {result['tests']} more specimens"],
        loc="lower right",
    )
