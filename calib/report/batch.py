"""What is said of a fit with `by`, which makes a model for each value of a column."""

import re

from calib.errors import listing
from calib.report.content import Content, Grid, number
from calib.results.fit import BatchSummary

# What differs between two warnings of one kind: rows, figures, and the names in brackets.
_PARTICULARS = re.compile(r"\([^)]*\)|\brows?\b| and \d+ more|\d[\d.e+-]*|[,\s]")


def batch_content(summary: BatchSummary) -> Content:
    models, rows = summary["models"], []
    for value, own in models.items():
        for state in own.get("states", []):
            figures = (
                state["median"]["q50"],
                state["beta"]["q50"],
                state["beta_total"],
                state["classical"]["median"],
                state["classical"]["beta"],
            )
            rows.append([value, state["name"], str(own["n"]), *map(number, figures)])
        if "states" not in own:
            terms = ", ".join(f"{name} {number(values['mean'])}" for name, values in own["parameters"].items())
            rows.append([value, terms, str(own["n"])])
    header = [summary["by"], "State", "Rows", "Median", "β", "Total β", "Classical median", "Classical β"]
    header = header if rows and len(rows[0]) > 3 else [summary["by"], "Posterior means", "Rows"]
    return Content(
        f"Models by {summary['by']}",
        f"{len(models)} fitted, {len(summary['failed'])} not fitted.",
        [],
        summary["warnings"],
        [Grid("Models", header, rows, labels=2)],
        brief_warnings=_one_of_each_kind(summary),
    )


def _one_of_each_kind(summary: BatchSummary) -> list[str]:
    """Each followed by the other models that have its like."""
    said = [("NOT FITTED: ", value, cause) for value, cause in summary["failed"].items()]
    said += [("", value, warning) for value, own in summary["models"].items() for warning in own["warnings"]]
    kinds: dict[str, tuple[str, dict[str, None]]] = {}
    for verdict, value, text in said:
        kinds.setdefault(verdict + _PARTICULARS.sub("", text), (f"{verdict}{value}: {text}", {}))[1][value] = None
    endings = tuple(f": {text}" for _, _, text in said)
    return [warning for warning in summary["warnings"] if not warning.endswith(endings)] + [
        first + f" Likewise {listing(list(values)[1:])}." * (len(values) > 1) for first, values in kinds.values()
    ]
