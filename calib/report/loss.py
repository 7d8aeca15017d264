"""What is said of a building's loss."""

from collections.abc import Iterator
from functools import partial
from typing import Literal

from calib.report import loss_figures as figures
from calib.report.content import Content, Grid, Plot, Text, number, percent, span, with_unit
from calib.report.damage import damage_blocks
from calib.report.files import result_files
from calib.report.loss_methods import comparison_table, design_point_table, sensitivity_table
from calib.report.notices import reading_blocks
from calib.report.scope import KINDS, covered, ranking, scope_sentence
from calib.results.loss import AnnualLoss, Heading, IntensityLoss, LossResult


def loss_content(result: LossResult) -> Content:
    method = (
        "three methods"
        if result["method"] == "compare"
        else figures.METHOD_NAMES[result["method"]].replace("Sim", "sim").replace("Mom", "mom")
    )
    subtitle = "Damage alone, since no costs are given."
    blocks = [*_shared(result), *damage_blocks(result)]
    if result["intensities"]:
        cost = f" Replacement cost {number(result['replacement_cost'], 4)}." if result["replacement_cost"] else ""
        subtitle = f"Loss by {method}, in {result['currency']}.{cost}"
        blocks = [*_blocks(result), *damage_blocks(result)]
    return Content(
        result["name"],
        subtitle,
        result["notes"],
        result["notices"],
        [*blocks, *reading_blocks(result["read_as"])],
        partial(result_files, result),
    )


def _shared(result: Heading, page_only: bool = False) -> list[Text | Grid | Plot]:
    by_group: dict[str, list[str]] = {}
    for row in result["shared"]:
        name = f"a new {row['group']}" if row["level"] is None else f"the {row['group']} '{row['level']}'"
        by_group.setdefault(name, []).append(row["model"])
    parts = [f"{name} in {' and '.join(models)}" for name, models in by_group.items()]
    if not parts:
        return []
    return [Text(f"The whole building is {'; '.join(parts)}.", page_only=page_only)]


def _headline(annual: AnnualLoss, money: str) -> str:
    text = f"Expected annual loss: {number(annual['mean'])} {money}"
    if annual["q95"] > annual["q05"]:
        text += f", with a 90 % epistemic band of {span(annual['q05'], annual['q95'])}"
    if "sampling_error" in annual:
        text += f" (sampling error {percent(annual['sampling_error']['mean'], 1)} of the mean)"
    if annual["sd_building"]:
        text += f". This building's own may be {span(annual['building_q05'], annual['building_q95'])}"
    text += f". {scope_sentence(annual)}"
    if annual["collapse_rate"]:
        low, high = annual["collapse_rate_q05"], annual["collapse_rate_q95"]
        band = f" ({span(low, high)})" if high > low else ""
        text += f" Collapse rate: {number(annual['collapse_rate'])} a year{band}."
    if annual.get("share_beyond_range", 0) >= 0.0005:
        text += f" {percent(annual['share_beyond_range'], 1)} of the loss arises beyond the models' ranges."
    return text


def _scenario(result: LossResult) -> str:
    """The answer where one intensity is all that was asked."""
    (row,) = result["intensities"]
    text = f"Expected loss: {number(row['mean'])} {result['currency']}, with 80 % of outcomes from "
    text += f"{span(row['p10'], row['p90'])}."
    ends = {"collapse": row["collapse_probability"], "irreparable damage": row["irreparable_probability"]}
    chances = [f"of {name} {percent(chance, 1)}" for name, chance in ends.items() if chance]
    return f"{text} Probability {', '.join(chances)}." if chances else text


def _uncertainties(result: LossResult) -> list[Text]:
    own = (
        "It differs from the average programme in design, concrete and workmanship, in the same way in every "
        "earthquake. Tests or inspections of this building narrow that, and no test elsewhere does. The band on its "
        "own annual loss holds this part and the epistemic one."
        if result["shared"]
        else "No model here has a group that the building shares, so its departure from the average is not counted."
    )
    parts = (
        "Epistemic uncertainty lies in the models' parameters, the hazard, and what [epistemic] states. More tests "
        "and better analyses narrow it.",
        f"Uncertainty about this building is a part of the aleatory deviation. {own}",
        "The rest comes from the demands, each unit's own scatter, and prices. Nothing narrows it.",
    )
    return [Text(part, page_only=True) for part in parts]


def _blocks(result: LossResult) -> Iterator[Text | Grid | Plot]:
    annual = result["annual"]
    if annual:
        yield Text(_headline(annual, result["currency"]), stands_out=True)
    elif len(result["intensities"]) == 1:
        yield Text(_scenario(result), stands_out=True)
    if not annual:
        yield Text(scope_sentence(result).replace("The band", "The epistemic deviation"))
    yield from _shared(result, page_only=bool(annual))
    if "comparison" in result:
        yield comparison_table(result)
    yield from _uncertainties(result)
    if any(row["rate"] for row in result["exceedance"]):
        caption = (
            "How often a year one earthquake costs more than a given loss. The band is what remains unknown of "
            f"that rate. {scope_sentence(result)}"
        )
        yield Plot("exceedance", "Exceedance curve", caption, partial(figures.exceedance, result))
    caption = (
        "Aleatory scatter remains however much is tested elsewhere. The epistemic deviation covers "
        f"{covered(result)}; the hazard has no part in a loss at a given intensity."
    )
    several = len(result["intensities"]) > 1
    if several:
        yield Plot("intensities", "Loss by intensity", caption, partial(figures.by_intensity, result), 4)
    else:
        yield Plot("intensities", "The loss and its scatter", caption, partial(figures.at_one_intensity, result), 2.2)
    yield from _by_intensity(result)
    if result["components"]:
        caption = "Averaged over the intensities, with equal weights." if several and not annual else ""
        yield Plot("breakdown", "Where the loss comes from", caption, partial(figures.breakdown, result), 4.6)
        yield _by_component(result)
    if any(row["mean"] for row in result.get("causes", [])[1:]):
        causes = [f"{row['name']} {percent(row['share_of_mean'])}" for row in result["causes"]]
        yield Text(f"By cause: {', '.join(causes)}.", page_only=True)
    if result["edges"]:
        yield _edges(result)
    if result.get("sources"):
        yield from _sources(result)
    if result.get("loss_by_demand"):
        caption = "The costliest components, with the same demand at every story (Miranda and Aslani, Eq. 2)."
        yield Plot("loss_by_demand", "Loss by demand", caption, partial(figures.by_demand, result), 3.8)
    if "sensitivity" in result:
        yield sensitivity_table(result["sensitivity"])
    if "design_points" in result:
        yield design_point_table(result)


def _by_component(result: LossResult) -> Grid:
    ranked = sorted(result["components"], key=lambda row: -row["mean"])
    mean = with_unit("Annual" if result["annual"] else "Mean", result["currency"])
    header: tuple[str, ...] = ("Component", mean, "Share of mean")
    rows = [[row["name"], number(row["mean"]), percent(row["share_of_mean"], 1)] for row in ranked]
    if any(row["share_of_epistemic_variance"] for row in ranked):
        header += ("Of repairs' epistemic variance",)
        for cells, row in zip(rows, ranked, strict=True):
            cells.append(percent(row["share_of_epistemic_variance"]))
    return Grid("Repair cost by component", header, rows, page_only=len(rows) > 5 or "comparison" in result)


def _edges(result: LossResult) -> Grid:
    rows = []
    for edge in result["edges"]:
        change = f"{100 * edge['change']:+.1f} %"
        rows.append((edge["treatment"].capitalize(), number(edge["annual"]), change))
    caption = "As assessed, damage falls in a line to nothing under a model's range, and is held above it."
    header = ("Other treatment", with_unit("Annual loss", result["currency"]), "Change")
    return Grid("What the ends of the models' ranges decide", header, rows, caption, page_only=True)


def _sources(result: LossResult) -> Iterator[Plot | Grid]:
    caption = f"Each varies while the others are averaged over. {scope_sentence(result)}"
    yield Plot("sources", "What widens the band", caption, partial(ranking, result["sources"]), 3.8)
    rows = []
    for source in result["sources"]:
        share = percent(source["share_of_epistemic_variance"], 1)
        rows.append((source["name"], KINDS[source["kind"]][0], number(source["sd"]), share))
    header = ("Source", "Kind", with_unit("Deviation", result["currency"]), "Share of variance")
    yield Grid("Sources of epistemic uncertainty", header, rows, page_only=True, labels=2)


def _by_intensity(result: LossResult) -> Iterator[Grid]:
    rows = result["intensities"]
    im = figures.im_label(result)
    own = bool(result["shared"])
    header = [
        im,
        "Mean",
        "Deviation",
        "Aleatory",
        *(["This building"] if own else []),
        "Epistemic",
        "10 %",
        "50 %",
        "90 %",
    ]
    caption = "This building's deviation is a part of the aleatory one. " if own else ""
    errors = [row["sampling_error"] for row in rows if "sampling_error" in row]
    if errors:
        mean, sd, epistemic = (max(own[key] for own in errors) for key in ("mean", "sd", "sd_epistemic"))
        caption += f"Sampling error (one standard error) is at most {percent(mean, 1)} of a mean, "
        percentile = max(error[key] for error in errors for key in ("p10", "p50", "p90"))
        caption += f"{percent(percentile, 1)} of a percentile, {percent(sd, 1)} of a deviation"
        caption += f" and {percent(epistemic, 1)} of an epistemic deviation." if epistemic else "."
        if epistemic:
            caption += _draws_error(rows, result["im_unit"])
    cells = [
        [
            f"{row['im']:g}",
            *(number(row[key]) for key in ("mean", "sd", "sd_aleatory")),
            *([number(row["sd_building"])] if own else []),
            *(number(row[key]) for key in ("sd_epistemic", "p10", "p50", "p90")),
        ]
        for row in rows
    ]
    yield Grid(
        with_unit("Loss at each intensity", result["currency"]),
        header,
        cells,
        caption,
        "comparison" in result,
        labels=0,
    )
    if "time" in rows[0]:
        cells = [
            [f"{row['im']:g}", *(number(row["time"][key]) for key in ("mean", "sd", "p10", "p50", "p90"))]
            for row in rows
        ]
        caption = "All repairs added up. A replaced building counts only if replacement_time is given."
        caption += f" Sampling error is at most {percent(max(own['time'] for own in errors), 1)} of a mean."
        yield Grid(
            with_unit("Repair time", result["time_unit"]),
            [im, "Mean", "Deviation", "10 %", "50 %", "90 %"],
            cells,
            caption,
            page_only=True,
            labels=0,
        )


def _draws_error(rows: list[IntensityLoss], unit: str) -> str:
    def worst(key: Literal["mean", "sd_epistemic"]) -> str:
        row = max(rows, key=lambda own: own["draws_error"][key])
        return f"{percent(row['draws_error'][key], 1)} (at {row['im']:g} {unit}".rstrip() + ")"

    return (
        f" Other epistemic draws, from another seed or a refit, would move a mean by about {worst('mean')} at most, "
        f"and an epistemic deviation by {worst('sd_epistemic')}."
    )
