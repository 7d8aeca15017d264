"""What is said of a region."""

from collections.abc import Iterator
from functools import partial

from calib.report import portfolio_figures as figures
from calib.report.content import Content, Grid, Plot, Text, number, percent, rounded_down, span, with_error, with_unit
from calib.report.files import geojson, result_files
from calib.report.notices import reading_blocks
from calib.report.scope import band_label, scope_sentence
from calib.results.portfolio import LossCurve, PortfolioResult, Rerun, Resilience

Blocks = Iterator[Text | Grid | Plot]


def portfolio_content(result: PortfolioResult) -> Content:
    subtitle = (
        f"{result['buildings']:,} buildings in {result['assets']:,} assets, with {result['variables']:,} variables. "
        f"Replacement cost {number(result['replacement_cost'])} {result['currency']}."
    )

    def files() -> dict[str, str]:
        return result_files(result) | {"by_asset.geojson": geojson(result["by_asset"])}

    return Content(
        result["name"],
        subtitle,
        result["notes"],
        result["notices"],
        [*_blocks(result), *reading_blocks(result["read_as"])],
        files,
    )


def _blocks(result: PortfolioResult) -> Blocks:
    yield Text(f"Mean loss in the {result['hazard']}: {_mean(result)}. {scope_sentence(result)}", stands_out=True)
    yield from _curve("exceedance", f"Loss in the {result['hazard']}", "Loss ratio", result)
    caption = "A circle is a site; its area shows the replacement cost there."
    yield Plot("loss_map", "Map of the mean loss", caption, partial(figures.loss_map, result), 6)
    rows = [
        (
            row["class"],
            f"{row['buildings']:,}",
            *(number(row[key]) for key in ("replacement_cost", "mean_loss", "mean_loss_ratio")),
        )
        for row in result["classes"]
    ]
    money = result["currency"]
    header = ("Class", "Buildings", with_unit("Replacement cost", money), with_unit("Mean loss", money), "Loss ratio")
    yield Grid("Loss by class", header, rows, page_only=True)
    if "past_ultimate" in result["by_asset"][0]:
        past = sum(row["past_ultimate"] * row["replacement_cost"] for row in result["by_asset"])
        yield Text(
            f"On average, {percent(past / result['replacement_cost'], 1)} of the value is driven past the ultimate "
            "point of its capacity curve, where strength is held and drift goes on growing.",
            page_only=True,
        )
    if "retrofit" in result:
        yield from _retrofit(result)
    if "resilience" in result:
        yield from _resilience(result["resilience"], money)
    if "wind" in result:
        mean = percent(result["wind"]["mean_loss_ratio"], 1)
        yield Text(f"Mean loss in the wind: {mean}. It has no outside check.", stands_out=True)
        yield from _curve("wind", "Loss in the wind", "Loss ratio", result["wind"])
        caption = "Each event's probability of exceedance over its return period, and their sum."
        yield Plot("combined", "Earthquake and wind together", caption, partial(figures.combined, result), 4)
        rows = [
            (
                f"{row['loss_ratio']:g}",
                *(number(row[key]) for key in ("earthquake", "wind", "rate")),
                percent(row["cov"], 1),
            )
            for row in result["combined"]
        ]
        yield Grid(
            "Annual rates of exceedance",
            ("Loss ratio", "Earthquake", "Wind", "Either", "Its c.o.v."),
            rows,
            page_only=True,
            labels=0,
        )


def _mean(section: LossCurve) -> str:
    whole = sum(row["mean"] for row in section["kinds"]) or 1
    shares = ", ".join(f"{row['name']} {row['mean'] / whole:.0%}" for row in section["kinds"])
    return percent(section["mean_loss_ratio"], 1) + (f" (of which {shares})" if len(section["kinds"]) > 1 else "")


def _curve(name: str, title: str, quantity: str, section: LossCurve) -> Blocks:
    rows = section["exceedance"]
    banded = any(row["q95"] > row["q05"] for row in rows)
    if any(row["sampled"] for row in rows):
        caption = "Bars are two standard errors of sampling."
        caption += f" {scope_sentence(section)}"
        yield Plot(name, title, caption, partial(figures.exceedance, rows, quantity, band_label(section)))
    cells = [
        [
            f"{row['loss_ratio']:g}",
            with_error(row["sampled"], row["sampled_cov"]),
            *([span(row["q05"], row["q95"])] if banded else []),
            number(row["form"]),
            number(row["sorm"]),
            with_error(row["uncorrelated"], row["uncorrelated_cov"]),
            f"{row['evaluations']:,}",
        ]
        for row in rows
    ]
    header = [
        quantity,
        "Sampled",
        *(["90 % epistemic band"] if banded else []),
        "FORM",
        "SORM",
        "If sites were independent",
        "Evaluations",
    ]
    caption = "Given the event. Quote the sampled value; after ± is its standard error."
    yield Grid(f"{title}: probability of exceedance", header, cells, caption, name != "exceedance", labels=0)


def _retrofit(result: PortfolioResult) -> Blocks:
    section, money = result["retrofit"], result["currency"]
    aim = f"The reliability index β is that of a loss ratio under {section['loss_ratio']:g}."
    if section["plans"]:
        none, chosen = section["plans"][:2]
        yield Text(
            f"Retrofit {chosen['name']}, for {rounded_down(chosen['cost'])} {money}: P(loss ratio > "
            f"{section['loss_ratio']:g}) goes from {number(none['sampled'], 2)} to {number(chosen['sampled'], 2)}.",
            stands_out=True,
        )
    caption = f"{aim} Grey sites have nothing to retrofit."
    yield Plot("retrofit_map", "Map of retrofit priority", caption, partial(figures.retrofit_map, result), 6)
    ranked = [row for row in result["classes"] if row["retrofit_cost"]]
    ranked.sort(key=lambda row: -(row["gain_per_dollar"] or 0))
    rows = [
        (
            r["class"],
            number(r["retrofit_cost"]),
            number(1e6 * (r["gain_per_dollar"] or 0)),
            rounded_down(r.get("planned")),
        )
        for r in ranked
    ]
    header = (
        "Class",
        with_unit("To retrofit all", money),
        f"Gain of β for 1 M{money}",
        with_unit("In the plan", money),
    )
    yield Grid(f"Retrofit to {section['level']}, by class", header, rows, aim, page_only=bool(section["plans"]))
    if plans := section["plans"]:
        cells = [
            (row["name"], rounded_down(row["cost"]), number(row["predicted_gain"], 2), *_rerun(row, plans[0]))
            for row in plans
        ]
        heads = ("Plan", with_unit("Cost", money), "Gain of β, predicted", *_RERUN)
        caption = "Each plan is rerun on the same random numbers. 'At random' is the mean of five plans."
        yield Grid(f"Plans for {section['budget']:,.0f} {money}", heads, cells, caption)


_RERUN = ("Gain of β, rerun", "Probability of exceedance", "Mean")


def _rerun(plan: Rerun, none: Rerun) -> tuple[str, ...]:
    gain = None if plan["beta"] is None or none["beta"] is None else plan["beta"] - none["beta"]
    return number(gain, 2), with_error(plan["sampled"], plan["sampled_cov"]), percent(plan["mean"], 2)


def _resilience(section: Resilience, money: str) -> Blocks:
    yield Text(f"Mean loss of resilience, with {section['shape']} recovery: {_mean(section)}.", stands_out=True)
    yield from _curve("resilience", "Loss of resilience", "Loss of resilience", section)
    caption = "The loss of resilience is the area above a curve. The linear and trigonometric areas are equal."
    yield Plot("recovery", "Mean recovery", caption, partial(figures.recovery, section), 3.4)
    if plans := section["plans"]:
        rows = []
        for plan in plans:
            costs = rounded_down(plan["retrofit_cost"]), rounded_down(plan["faster_repair_cost"])
            rows.append((plan["name"], *costs, *_rerun(plan, plans[0])))
        header = ("Plan", with_unit("Retrofit", money), with_unit("Faster repair", money), *_RERUN)
        caption = f"For a loss of resilience over {section['loss_ratio']:g}."
        yield Grid(
            f"Splitting {section['budget']:,.0f} {money} between retrofit and faster repair",
            header,
            rows,
            caption,
            True,
        )
