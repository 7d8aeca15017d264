"""What is said of a fitted model."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

from calib.errors import counted
from calib.models.expressions import parse
from calib.models.model import FittedModel
from calib.notices import Noticed
from calib.report import fit_figures
from calib.report.content import Content, Grid, Plot, Text, named_curves, number, percent, span, with_unit
from calib.report.demands import demand_tables
from calib.report.fit_plots import fit_plots
from calib.report.notices import reading_blocks
from calib.results.fit import Estimates, FitSummary, Statistics
from calib.tables.writing import records_csv

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_TESTED_BY = {
    "unequal_scatter_p": "unequal_scatter",
    "normality_p": "non_normal",
    "counts_p": "poor_fit",
    "outlier_p": "influential",
}
_CHECKS = {
    "scatter_ratio": ("", "scatter in the top third over that in the bottom third"),
    "share_below": ("", "share of rows under their 90 % interval"),
    "share_above": ("", "share of rows over their 90 % interval"),
    "counts_gap": ("", "greatest gap in probability"),
    "unequal_scatter_p": ("Equal scatter", "Breusch-Pagan p"),
    "normality_p": ("Normal residuals", "Shapiro-Wilk p"),
    "counts_p": ("Goodness of fit to the counts", "Pearson χ² p"),
    "outlier_p": ("No outlier", "Studentised residual, Bonferroni p"),
    "pareto_k": ("Influence of one specimen", "Greatest PSIS-LOO Pareto k"),
}


def fit_content(model: FittedModel) -> Content:
    summary = model.summary
    blocks: list[Text | Grid | Plot] = [Text(_equation(model), stands_out=True)]
    if "states" in summary or "collapse" in summary:
        blocks += [_states(model), *_reference(model)]
    if "before" in summary:
        blocks.append(_before_and_after(summary))
    blocks.append(_parameters(model))
    if model.demand:
        blocks += demand_tables(model)
    if summary["dropped"]:
        caution = " With so few rows, elimination overstates certainty: try average = true (--average)."
        few = summary["n"] <= 30 and "inclusion" not in summary
        dropped = ", ".join(summary["dropped"])
        blocks.append(Text(f"Dropped, in order: {dropped}.{caution if few else ''}"))
    if "constraint_cut" in summary:
        ways = [
            f"never {way} as {name} grows"
            for way, key in (("falls", "increasing"), ("rises", "decreasing"))
            for name in model.spec.get(key, [])
        ]
        cut = percent(summary["constraint_cut"])
        blocks.append(Text(f"The median {' and '.join(ways)}. That rules out {cut} of the free posterior."))
    if "inclusion" in summary:
        rows = [(term, number(chance, 2)) for term, chance in summary["inclusion"].items()]
        title = f"Averaged over {counted(summary['sets'], 'set')} of terms"
        blocks.append(Grid(title, ("Term", "Probability of being in the model"), rows))
    blocks += fit_plots(model)
    if summary["checks"]:
        blocks.append(_checks(model))
    units = model.spec.get("units", {})
    ranged = [name for name in model.equation.inputs if name in model.ranges]
    if ranged:
        ranges = [(with_unit(name, units.get(name)), model.describe_range(name)) for name in ranged]
        caption = "Outside these, the model extrapolates."
        blocks.append(Grid("Range of the inputs", ("Input", "Range"), ranges, caption, page_only=True))
    tables: dict[str, Sequence[Mapping[str, Any]]] = {
        "parameters": [{"parameter": name, **values} for name, values in summary["parameters"].items()],
        "states": summary.get("states", []),
        "path": summary["path"],
        "ranking": summary.get("ranking", []),
        "demands": summary.get("demands", []),
    }
    return Content(
        model.name,
        _subtitle(model),
        [summary["note"]] if summary["note"] else [],
        summary["notices"],
        [*blocks, *reading_blocks(summary["read_as"])],
        lambda: {f"{name}.csv": records_csv(rows) for name, rows in tables.items() if rows},
    )


def _subtitle(model: FittedModel) -> str:
    summary, found = model.summary, model.summary["diagnostics"]
    rows = counted(summary["n"], "row") if summary["n"] else "As published, with no tests added"
    if summary["sampler"] == "exact":
        return f"{rows}; exact posterior."
    verdict = "converged" if found["converged"] else "NOT CONVERGED"
    return (
        f"{rows}; sampler {summary['sampler']}, {verdict} (R-hat {found['rhat']:.3f}, {found['ess']:,.0f} "
        "effective draws)."
    )


def _theta(at: int) -> str:
    return "θ" + str(at + 1).translate(_SUBSCRIPTS)


def _equation(model: FittedModel) -> str:
    equation = model.equation

    def transformed(text: str) -> str:
        if equation.transform == "boxcox":
            return f"boxcox({text} / {equation.pivot:.4g}; {'λ' if equation.fits_power else equation.power})"
        return text if equation.transform == "none" else f"{equation.transform}({text})"

    count = len(equation.states)
    parts = [transformed(equation.deterministic)] if equation.deterministic else []
    if count:
        parts.append("θ[state]" if count > 1 else _theta(0))
    for at, term in enumerate(equation.terms, count):
        if term == "1":
            parts.append(_theta(at))
        elif set(term) & set("+-<>= "):
            parts.append(f"{_theta(at)}·({term})")
        else:
            parts.append(f"{_theta(at)}·{term}")
    parts += [f"u[{group}]" for group in model.groups]
    left = fit_figures.response_label(model) + (" at damage" if count else "")
    left += f" / ({equation.factor})" if equation.factor else ""
    scatter = [
        f"γ{_theta(at)[1:]}·({name} {'−+'[own.centre < 0]} {abs(own.centre):.3g})"
        for at, (name, own) in enumerate(equation.scatter_terms.items())
    ]
    error = f"σ·exp({' + '.join(scatter)})·ε" if scatter else "σ·ε"
    return f"{transformed(left)} = {' + '.join([*parts, error])}"


def _parameters(model: FittedModel) -> Grid:
    summary = model.summary
    count = len(model.equation.coefficients)
    correlated = range(count) if 1 < count <= 12 else range(0)
    rows = []
    for at, (name, values) in enumerate(summary["parameters"].items()):
        row = [
            f"{_theta(at)} {name}" if at < count else name,
            number(values["mean"], 4),
            number(values["cov"]),
        ]
        row.append(span(values["q05"], values["q95"]))
        for other in correlated:
            is_shown = other <= at < count
            row.append(f"{summary['correlation'][at][other]:.2f}" if is_shown else "")
        rows.append(row)
    header = ["Parameter", "Mean", "c.o.v.", "90 % interval", *(f"ρ {_theta(at)}" for at in correlated)]
    caption = "ρ is the correlation between coefficients." if correlated else ""
    repeated = len(summary.get("demands", [])) > 1  # in the table of each demand
    return Grid("Posterior statistics", header, rows, caption, repeated, spare_columns=len(correlated))


def _states(model: FittedModel) -> Grid:
    header = [
        "State",
        with_unit("Median", model.unit),
        "90 % interval",
        "β",
        "90 % interval",
        "Total β",
        "Classical median",
        "Classical β",
    ]
    rows = [
        [
            name,
            *(
                text
                for key in ("median", "beta")
                for text in (number(state[key]["q50"]), span(state[key]["q05"], state[key]["q95"]))
            ),
            *map(number, (state["beta_total"], state["classical"]["median"], state["classical"]["beta"])),
        ]
        for name, state in named_curves(model.summary)
    ]
    return Grid("Fragility", header, rows, "Total β adds the uncertainty of the parameters; use it for a single curve.")


def _reference(model: FittedModel) -> list[Text]:
    """The covariates at which the medians hold. A level stands in its own row."""
    levelled = {name for own in model.summary.get("by_level", [])[:1] for name in own["levels"]}
    means = [
        f"{term} = {number(mean)}"
        for term, mean in model.summary.get("reference", {}).items()
        if not set(parse(model.equation.terms[term]).names) <= levelled
    ]
    where = ", the mean of the rows" if model.summary["n"] else ""
    return [Text(f"The medians hold at {', '.join(means)}{where}. For others, use calib predict.")] if means else []


def _before_and_after(summary: FitSummary) -> Grid:
    def figures(side: Estimates) -> dict[str, Statistics]:
        of_states = {}
        for state in side.get("states", []):
            of_states[f"{state['name']} median"] = state["median"]
            of_states[f"{state['name']} beta"] = state["beta"]
        return of_states or side["parameters"]

    before, after = figures(summary["before"]), figures(summary)
    rows = [["Rows", str(summary["before"]["n"]), "", str(summary["n"]), ""]]
    for name in before | after:
        row = [name]
        for side in (before, after):
            if name in side:
                row += [number(side[name]["q50"]), span(side[name]["q05"], side[name]["q95"])]
            else:
                row += ["–", ""]
        rows.append(row)
    return Grid("Before and after the new tests", ("", "Before", "90 % interval", "After", "90 % interval"), rows)


def _checks(model: FittedModel) -> Grid:
    rows = []
    levels = {notice["kind"]: notice["level"] for notice in model.summary["notices"]}
    for key, value in cast(dict[str, float], model.summary["checks"]).items():
        name, statistic = _CHECKS[key]
        kind = _TESTED_BY.get(key)
        failed = "influential" in levels if key == "outlier_p" else value < 0.01
        if not kind:
            verdict = "–"
        elif failed:
            verdict = "fails, by little" if levels.get(kind) == "note" else "fails"
        else:
            verdict = "passes"
        name = "Goodness of fit to a lognormal" if key == "normality_p" and model.is_fragility else name
        rows.append((name, statistic, number(value, 2), verdict))
    return Grid(
        "Checks",
        ("Check", "Statistic", "Value", "Verdict"),
        rows,
        "A check fails at p under 0.01; the limit for outliers falls with the rows. In a small table k is often large.",
        True,
        2,
    )


def prediction_content(model: FittedModel, rows: list[dict[str, Any]], known_levels: bool, said: Noticed) -> Content:
    several = len(model.equation.states) > 1
    keys = [
        key
        for key in rows[0]
        if key not in ("row", "extrapolated") and (("[" in key and "median_" not in key) or not several)
    ]
    cells = []
    for row in rows:
        remark = "extrapolated" if row["extrapolated"] else ""
        cells.append([str(row["row"]), *(number(row[key]) for key in keys), remark])
    caption = "q05 to q95 holds 90 % of new specimens."
    if not several:
        caption += " median_q05 to median_q95 is the band on their median."
    titles = {}
    if model.equation.floor is not None:
        titles["probability_floor"] = f"P(≤ {model.equation.floor:g})"
    if model.equation.ceiling is not None:
        titles["probability_ceiling"] = f"P(≥ {model.equation.ceiling:g})"
    header = [titles.get(key, key) for key in keys]
    grid = Grid(fit_figures.response_label(model), ["Row", *header, ""], cells, caption)
    return Content(
        model.name,
        "Predictions with the fitted effects of the levels named."
        if known_levels
        else "Predictions for a new specimen of a new programme.",
        [model.summary["note"]] if model.summary["note"] else [],
        said["notices"],
        [grid, *reading_blocks(said["read_as"])],
    )
