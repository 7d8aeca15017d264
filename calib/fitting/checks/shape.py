"""Whether residuals scatter equally and normally. Thousands of real rows fail any such test, so each has a size too."""

import numpy as np
from scipy.special import ndtri

from calib.arrays import Array
from calib.models.records import Records
from calib.notices import Notice, note, warning
from calib.results.fit import Checks

SIGNIFICANCE = 0.01
MANY_ROWS = 1000  # from here on, a departure that is certain can yet be too small to matter
_SCATTER_RATIO, _TAIL_GAP = 1.2, 0.02  # that matter
_TOO_SMALL = "That changes the intervals little."


def unequal_scatter(residual: Array, location: Array) -> tuple[Checks, list[Notice]]:
    """Breusch and Pagan's test in Koenker's form, against the prediction."""
    from statsmodels.stats.diagnostic import het_breuschpagan

    if np.ptp(residual**2) == 0:
        return {"unequal_scatter_p": 1.0}, []
    location = (location - location.mean()) / location.std()
    p = float(het_breuschpagan(residual, np.column_stack([np.ones(len(location)), location]))[1])
    lower, upper = np.quantile(location, (1 / 3, 2 / 3))
    low = np.sqrt(np.mean(residual[location <= lower] ** 2))
    high = np.sqrt(np.mean(residual[location >= upper] ** 2))
    ratio = float(max(high, 1e-9) / max(low, 1e-9))
    checks: Checks = {"unequal_scatter_p": p, "scatter_ratio": ratio}
    if p >= SIGNIFICANCE:
        return checks, []
    text = (
        f"Unequal scatter: the errors {'grow' if residual**2 @ location > 0 else 'shrink'} as the prediction grows "
        f"(Breusch-Pagan p = {p:.2g}). In its top third they are {ratio:.2f} times those in its bottom third"
    )
    if len(residual) >= MANY_ROWS and max(ratio, 1 / ratio) < _SCATTER_RATIO:
        return checks, [note("unequal_scatter", f"{text}. {_TOO_SMALL}")]
    return checks, [warning("unequal_scatter", f"{text}, so intervals are too narrow at one end.")]


def non_normal(residual: Array, records: Records, record: Array) -> tuple[Checks, list[Notice]]:
    """Shapiro and Wilk's test. `record` is that of each residual."""
    from scipy.stats import shapiro

    # In order, so that the rows taken from a large table do not depend on the table's own.
    step = -(-len(residual) // 5000)
    p = float(shapiro(np.sort(residual)[step // 2 :: step]).pvalue)
    below = float((residual < ndtri(0.05)).mean())
    above = float((residual > ndtri(0.95)).mean())
    checks: Checks = {"normality_p": p, "share_below": below, "share_above": above}
    if p >= SIGNIFICANCE:
        return checks, []
    text = f"Non-normal residuals (Shapiro-Wilk p = {p:.2g})"
    if len(residual) < MANY_ROWS:
        worst = record[[np.argmax(np.abs(residual))]]
        text += (
            f": the tails of predictions are uncertain. The largest is at {records.name_rows(worst)}. Check that row."
        )
        return checks, [warning("non_normal", text, records.row[worst])]
    text += (
        f": {100 * below:.1f} % of rows lie under their 90 % interval and {100 * above:.1f} % over it, for 5 % each."
    )
    if max(abs(below - 0.05), abs(above - 0.05)) < _TAIL_GAP:
        return checks, [note("non_normal", f"{text} {_TOO_SMALL}")]
    return checks, [warning("non_normal", text)]
