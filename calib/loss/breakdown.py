"""Parts of the result that every method words alike."""

from collections.abc import Mapping, Sequence

import numpy as np

from calib.arrays import Array
from calib.loss.building.building import Building
from calib.loss.building.hazard import Cells
from calib.notices import Notice, warning
from calib.results.loss import Breakdown, EpistemicSource, Ranking

CAUSES = ("repair", "irreparable", "collapse")


def shares(values: Sequence[float] | Array) -> list[float]:
    total = float(np.sum(values))
    return [float(value / total) if total > 0 else 0.0 for value in values]


def default_losses(least: float, greatest: float, replacement_cost: float) -> Array:
    """Round figures, ten a decade or more, ending just under the replacement cost if that is reached."""
    greatest = min(greatest, replacement_cost) or replacement_cost
    least = min(max(least, greatest * 1e-5), greatest / 10)
    per_decade = 10 if greatest > 100 * least else 20
    first_step = np.ceil(per_decade * np.log10(least))
    last_step = np.floor(per_decade * np.log10(greatest))
    steps = np.arange(first_step, last_step + 1)
    losses = np.array([float(f"{10 ** (step / per_decade):.2g}") for step in steps])
    last = [0.999 * replacement_cost] if greatest > 0.99 * replacement_cost else []
    return np.unique([*losses[losses < 0.999 * greatest], *last])


def by_part(
    building: Building,
    causes: Array,
    components: Array,
    by_story: Mapping[int | None, float],
    variances: Array,
) -> Breakdown:
    """Components and stories divide the repair cost; the causes divide the whole loss."""
    stories = sorted(by_story, key=lambda story: (story is None, story))
    return {
        "components": [
            {
                "name": component.name,
                "mean": float(mean),
                "share_of_mean": share,
                "share_of_epistemic_variance": part,
            }
            for component, mean, share, part in zip(
                building.components, components, shares(components), shares(variances), strict=True
            )
        ],
        "stories": [
            {"story": story, "mean": float(by_story[story]), "share_of_mean": share}
            for story, share in zip(stories, shares([by_story[story] for story in stories]), strict=True)
        ],
        "causes": [
            {"name": name, "mean": float(mean), "share_of_mean": share}
            for name, mean, share in zip(CAUSES, causes, shares(causes), strict=True)
        ],
    }


def by_source(sources: Sequence[tuple[str, str, float]]) -> Ranking:
    """Each source's name, kind and own variance. What they cause only together is spread in proportion."""
    variances = np.maximum([variance for _, _, variance in sources], 0)
    rows = [
        EpistemicSource(name=name, kind=kind, sd=float(np.sqrt(variance)), share_of_epistemic_variance=share)
        for (name, kind, _), variance, share in zip(sources, variances, shares(variances), strict=True)
    ]
    return {
        "models": [row for row in rows if row["kind"] in ("model", "hazard")],
        "sources": sorted(rows, key=lambda row: -row["sd"]),
    }


def collapse_rate(building: Building, cells: Cells) -> float:
    return float(cells.mean @ building.collapse_by_cell)


def range_warnings(building: Building, means: Sequence[float], annual: float) -> list[Notice]:
    """Where the levels of intensity are too few to hold the annual results."""
    cells, whole = building.cells(tails=False), building.cells()
    if whole is None or building.hazard is None or cells is None or not annual:
        return []
    im, warnings = building.demands.im, []
    # Collapse is followed past both ends, if it has a fragility.
    followed = np.zeros(len(im))
    if building.collapse.curve is not None:
        followed = building.replacement_cost * building.mean_collapse(im)
    first, last = np.interp(np.log(cells.im[[0, -1]]), np.log(im), np.maximum(means - followed, 0))
    # What one halving of the intensity would add, were loss proportional to it.
    below = None
    if building.hazard.im[0] < im[0]:
        below = building.hazard.cells(cells.im[0] / 2, cells.im[0])
    missed = first * (below.mean[:-1] @ below.im[:-1]) / cells.im[0] if below else 0.0
    if missed > 0.1 * annual:
        warnings.append(
            warning(
                "levels_start_high",
                f"No repair counts below the first level, {im[0]:g}, although its cost there is still {first:,.0f}. "
                f"Weaker earthquakes could add {100 * missed / annual:.0f} % or more to the annual loss. Add lower "
                "levels.",
            )
        )
    tail = cells.mean[-1] * last / annual
    if tail > 0.1 and means[-1] < 0.9 * building.replacement_cost:
        warnings.append(
            warning(
                "levels_end_low",
                f"{100 * tail:.0f} % of the annual loss comes from intensities beyond {cells.im[-1]:g}, which take "
                "that level's demands, so it is understated. Add higher levels.",
            )
        )
    rates = whole.mean * building.collapse_by_cell
    if (weak := rates[~building.counts(whole.im)].sum()) > 0.1 * rates.sum():
        warnings.append(
            warning(
                "collapse_tail",
                f"{100 * weak / rates.sum():.0f} % of the collapse rate comes from intensities under the first level, "
                f"{im[0]:g}. It rests on the lower tail of the collapse fragility, and on the hazard down to "
                f"{building.hazard.im[0]:.3g}.",
            )
        )
    return warnings
