"""What is said of a building's loss, and of a test plan."""

from collections.abc import Iterator
from functools import partial
from typing import Literal

from calib.report import loss_figures as figures
from calib.report.content import Content, Grid, Plot, Text, number, percent, span, with_unit
from calib.report.files import result_files
from calib.results.loss import IntensityLoss, LossResult, PlanResult, Sensitivity


def loss_content(result: LossResult) -> Content:
    method = (
        "three methods"
        if result["method"] == "compare"
        else figures.METHOD_NAMES[result["method"]].replace("Sim", "sim").replace("Mom", "mom")
    )
    subtitle = f"Loss by {method}, in {result['currency']}. Replacement cost {result['replacement_cost']:,.0f}."
    return Content(
        result["name"],
        subtitle,
        result["notes"],
        result["warnings"],
        list(_blocks(result)),
        partial(result_files, result),
    )


def _blocks(result: LossResult) -> Iterator[Text | Grid | Plot]:
    annual, money = result["annual"], result["currency"]
    if annual:
        text = f"Expected annual loss: {number(annual['mean'])} {money}"
        if annual["q95"] > annual["q05"]:
            text += f", with a 90 % epistemic band of {span(annual['q05'], annual['q95'])}"
        if "sampling_error" in annual:
            text += f" (sampling error {percent(annual['sampling_error']['mean'], 1)})"
        text += f". Collapse rate: {number(annual['collapse_rate'])} a year." if annual["collapse_rate"] else "."
        if annual.get("share_beyond_range", 0) >= 0.0005:
            text += f" {percent(annual['share_beyond_range'], 1)} of the loss arises beyond the models' ranges."
        yield Text(text, is_equation=True)
    if any(row["rate"] for row in result["exceedance"]):
        caption = (
            "How often a year one earthquake costs more than a given loss. The band is what remains unknown of "
            "that rate."
        )
        yield Plot("exceedance", "Exceedance curve", caption, partial(figures.exceedance, result))
    caption = (
        "Aleatory scatter remains however much is tested. Epistemic uncertainty comes from the models' "
        "parameters, and more tests narrow it."
    )
    yield Plot("intensities", "Loss by intensity", caption, partial(figures.by_intensity, result), 4)
    yield from _by_intensity(result)
    if result["components"]:
        yield Plot("breakdown", "Where the loss comes from", "", partial(figures.breakdown, result), 4.6)
        ranked = sorted(result["components"], key=lambda row: -row["mean"])
        rows = [
            (
                r["name"],
                number(r["mean"]),
                percent(r["share_of_mean"], 1),
                percent(r["share_of_epistemic_variance"]),
            )
            for r in ranked
        ]
        header = (
            "Component",
            with_unit("Annual" if annual else "Mean", money),
            "Share of mean",
            "Share of epistemic variance",
        )
        yield Grid("Repair cost by component", header, rows, page_only=len(rows) > 12)
    if any(row["mean"] for row in result.get("causes", [])[1:]):
        yield Text(
            "By cause: " + ", ".join(f"{row['name']} {percent(row['share_of_mean'])}" for row in result["causes"]) + "."
        )
    if result.get("models"):
        shares = [
            (row["name"], number(row["sd"]), percent(row["share_of_epistemic_variance"])) for row in result["models"]
        ]
        yield Grid(
            "Sources of epistemic uncertainty",
            ("Source", with_unit("Deviation", money), "Share of variance"),
            shares,
        )
    if result.get("loss_by_demand"):
        caption = "The costliest components, with the same demand at every story (Miranda and Aslani, Eq. 2)."
        yield Plot("loss_by_demand", "Loss by demand", caption, partial(figures.by_demand, result), 3.8)
    if "sensitivity" in result:
        yield _sensitivity(result["sensitivity"])
    if "design_points" in result:
        yield _design_points(result)
    if "comparison" in result:
        yield _comparison(result)


def _by_intensity(result: LossResult) -> Iterator[Grid]:
    rows, im = result["intensities"], figures.im_label(result)
    header = [im, "Mean", "Deviation", "Aleatory", "Epistemic", "10 %", "50 %", "90 %"]
    caption = ""
    errors = [row["sampling_error"] for row in rows if "sampling_error" in row]
    if errors:
        mean, sd, epistemic = (max(own[key] for own in errors) for key in ("mean", "sd", "sd_epistemic"))
        caption = f"Sampling error (one standard error) is at most {percent(mean, 1)} of a mean, "
        caption += f"{percent(sd, 1)} of a deviation"
        caption += f" and {percent(epistemic, 1)} of an epistemic deviation." if epistemic else "."
        if epistemic:
            caption += _refit_error(rows, result["im_unit"])
    cells = [
        [
            f"{row['im']:g}",
            *(number(row[key]) for key in ("mean", "sd", "sd_aleatory", "sd_epistemic", "p10", "p50", "p90")),
        ]
        for row in rows
    ]
    yield Grid(with_unit("Loss at each intensity", result["currency"]), header, cells, caption, labels=0)
    if "time" in rows[0]:
        cells = [
            [f"{row['im']:g}", *(number(row["time"][key]) for key in ("mean", "sd", "p10", "p50", "p90"))]
            for row in rows
        ]
        caption = "All repairs added up. A replaced building counts only if replacement_time is given."
        caption += f" Sampling error is at most {percent(max(own['time'] for own in errors), 1)} of a mean."
        yield Grid(
            "Repair time [worker-days]",
            [im, "Mean", "Deviation", "10 %", "50 %", "90 %"],
            cells,
            caption,
            labels=0,
        )


def _refit_error(rows: list[IntensityLoss], unit: str) -> str:
    def worst(key: Literal["mean", "sd_epistemic"]) -> str:
        row = max(rows, key=lambda own: own["draws_error"][key])
        return f"{percent(row['draws_error'][key], 1)} (at {row['im']:g} {unit}".rstrip() + ")"

    return (
        f" A refit of the models with another seed would move a mean by about {worst('mean')} at most, and an "
        f"epistemic deviation by {worst('sd_epistemic')}."
    )


def _sensitivity(rows: list[Sensitivity]) -> Grid:
    factors = sorted({row["demand_factor"] for row in rows})
    cells = [[f"× {f:g}", *(f"{row['ratio']:.2f}" for row in rows if row["demand_factor"] == f)] for f in factors]
    header = ["Demand dispersion", *(f"Damage dispersion × {factor:g}" for factor in factors)]
    return Grid(
        "Sensitivity to the dispersions",
        header,
        cells,
        "Annual repair cost, over its value with the dispersions as they are.",
    )


def _design_points(result: LossResult) -> Grid:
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
    return Grid("Design points", header, rows, caption, labels=0)


def _comparison(result: LossResult) -> Grid:
    rates = [row for row in result["comparison"] if row["quantity"] == "rate"]
    rows = []
    for row in [row for row in result["comparison"] if row["quantity"] != "rate"] + rates[::-5][::-1]:
        name = row["quantity"] + (
            "" if row["at"] is None else f" of loss {row['at']:,.0f}" if row in rates else f" at {row['at']:g}"
        )
        others = row["moments"], row["fosm"], row["form"], row["sorm"]
        ratios = [None if other is None or not row["simulation"] else other / row["simulation"] for other in others]
        rows.append(
            [
                name,
                number(row["simulation"]),
                *("–" if r is None else f"{r:.2f}{' !' * (abs(r - 1) > 0.1)}" for r in ratios),
            ]
        )
    caption = "The approximations are given as ratios to the simulation; ! marks one that is over 10 % off."
    return Grid("The methods side by side", ["Quantity", *figures.METHOD_NAMES.values()], rows, caption)


def plan_content(result: PlanResult) -> Content:
    money = result["currency"]
    text = (
        f"Expected annual loss: {number(result['mean'])} {money}, with an epistemic deviation of "
        f"{number(result['sd_epistemic'])}."
    )
    rows = [
        (
            r["name"],
            percent(r["share_of_epistemic_variance"]),
            number(r["sd_epistemic_after"]),
            percent(r["narrowing"], 1),
            percent(r["narrowing_if_known"], 1),
        )
        for r in result["models"]
    ]
    header = (
        "Model",
        "Share of variance",
        with_unit("Deviation after", money),
        "Narrower by",
        "At the very most",
    )
    caption = (
        "For one new programme of specimens like each model's own. Fragility specimens are tested through every state."
    )
    blocks: list[Text | Grid | Plot] = [
        Text(text, is_equation=True),
        Grid("Which model to test", header, rows, caption),
        Plot("plan", "What the tests would buy", "", partial(figures.plan, result), 3.2),
    ]
    return Content(
        result["name"],
        f"The worth of {result['tests']} more specimens.",
        result["notes"],
        result["warnings"],
        blocks,
        partial(result_files, result),
    )
