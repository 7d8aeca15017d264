"""What is said of a fit with `by`, which makes a model for each value of a column."""

from calib.errors import listing
from calib.notices import Notice, reworded
from calib.report.content import Content, Grid, named_curves, number
from calib.report.notices import grouped, reading_blocks
from calib.results.fit import BatchSummary


def batch_content(summary: BatchSummary) -> Content:
    models, rows = summary["models"], []
    for value, own in models.items():
        curves = named_curves(own) if "states" in own else []
        for name, state in curves:
            figures = (
                state["median"]["q50"],
                state["beta"]["q50"],
                state["beta_total"],
                state["classical"]["median"],
                state["classical"]["beta"],
            )
            rows.append([value, name, str(own["n"]), *map(number, figures)])
        if "states" not in own:
            terms = ", ".join(f"{name} {number(values['mean'])}" for name, values in own["parameters"].items())
            rows.append([value, terms, str(own["n"])])
    header = [summary["by"], "State", "Rows", "Median", "β", "Total β", "Classical median", "Classical β"]
    header = header if rows and len(rows[0]) > 3 else [summary["by"], "Posterior means", "Rows"]
    return Content(
        f"Models by {summary['by']}",
        f"{len(models)} fitted, {len(summary['failed'])} not fitted.",
        [],
        summary["notices"],
        [Grid("Models", header, rows, labels=2), *reading_blocks(summary["read_as"])],
        brief_notices=_one_of_each_kind(summary),
    )


def _one_of_each_kind(summary: BatchSummary) -> list[Notice]:
    """Each followed by the other models that have its like."""
    having: dict[str, dict[str, None]] = {"not_fitted": dict.fromkeys(summary["failed"])}
    for value, own in summary["models"].items():
        for notice in own["notices"]:
            having.setdefault(notice["kind"], {})[value] = None
    found = []
    for group in grouped(summary["notices"]):
        first = group.notices[0]
        others = list(having.get(first["kind"], ()))[1:]
        if others and len(group.notices) > 1:
            found.append(reworded(first, after=f" Likewise {listing(others)}."))
        else:
            found += group.notices
    return found
