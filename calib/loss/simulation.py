"""Loss by simulation, with parameter (epistemic) and model (aleatory) uncertainty kept apart."""

from collections.abc import Callable
from typing import Any

import numpy as np

from calib import progress
from calib.arrays import Array
from calib.loss import results
from calib.loss.building import Building
from calib.loss.realisations import Exposure
from calib.loss.totals import Totals, sample_totals
from calib.loss.worlds import HAZARD, Worlds, sample_worlds
from calib.reliability.variance import covariance


def simulate(building: Building, samples: int | None, seed: int) -> dict[str, Any]:
    im, models = building.demands.im, range(len(building.models))
    rows, by_stripe = [], []
    with progress.task("Simulating", len(im) + 2 + len(models)) as advance:
        for level in im:
            exposure = Exposure.stripes(np.array([level]))
            totals = sample_totals(building, exposure, samples, seed)
            worlds = sample_worlds(building, exposure, models, seed) if models else None
            rows.append({"im": float(level)} | _at_intensity(building, totals, worlds))
            by_stripe.append({key: totals.mean(key) for key in totals.sums})
            advance()
        exposure = whole_exposure(building, np.array([np.hypot(row["mean"], row["sd"]) for row in rows]))
        found: dict[str, Any] = {"intensities": rows, "annual": None, "exceedance": []}
        if building.hazard is None:
            means = {key: np.mean([stripe[key] for stripe in by_stripe], axis=0) for key in by_stripe[0]}
            worlds = sample_worlds(building, exposure, models, seed, np.empty(0)) if models else None
        else:
            totals = sample_totals(building, exposure, samples, seed)
            means = {key: totals.mean(key) for key in totals.sums}
            advance()
            worlds = _annual(building, exposure, totals, seed, found)
        found |= _breakdown(building, means, worlds)
        found["models"] = _sources(building, exposure, worlds, seed, advance)
    return found | {"warnings": _warnings(building, found, means)}


def whole_exposure(building: Building, size: Array) -> Exposure:
    """The hazard, sampled most where it costs most, given the `size` of loss by stripe. Without one, the stripes."""
    cells = building.cells()
    if cells is None:
        return Exposure.stripes(building.demands.im)
    worth = cells.mean * np.exp(building.demands.between(cells.im, np.log(size + 1e-6 * size.max() + 1e-300)))
    # A quarter is spread evenly, so that rare intensities still give the exceedance curve its tail.
    return Exposure(cells.im, cells.rates, cells.weights, 0.75 * worth / worth.sum() + 0.25 / len(worth))


def uncertain_sources(building: Building, exposure: Exposure) -> dict[int, str]:
    sources = {at: model.name for at, model in enumerate(building.models)}
    return sources | ({HAZARD: "hazard"} if len(exposure.weights) > 1 else {})


def _at_intensity(building: Building, totals: Totals, worlds: Worlds | None) -> dict[str, Any]:
    row: dict[str, Any] = totals.cost.statistics()
    epistemic = min(worlds.split.deviation, row["sd"]) if worlds else 0.0
    _, irreparable, collapse = totals.mean("causes")
    repair, beyond = totals.mean("components").sum(), totals.mean("beyond").sum()
    row |= {
        "sd_aleatory": float(np.sqrt(row["sd"] ** 2 - epistemic**2)),
        "sd_epistemic": epistemic,
        "collapse_probability": float(collapse),
        "irreparable_probability": float(irreparable),
        "share_beyond_range": float(beyond / row["mean"]) if repair else 0.0,
        "samples": totals.samples,
        "sampling_error": {
            "mean": totals.error,
            "sd": totals.deviation_error,
            "sd_epistemic": worlds.split.error if worlds else 0.0,
        },
    }
    return row | ({"time": totals.time.statistics()} if building.has_time else {})


def _annual(building: Building, exposure: Exposure, totals: Totals, seed: int, found: dict[str, Any]) -> Worlds | None:
    cells = building.cells()
    assert cells is not None
    causes = totals.mean("causes")
    mean = float(causes[0] + causes[1:].sum() * building.replacement_cost)
    losses = building.losses
    if losses is None:
        greatest = building.replacement_cost if causes[1:].any() else totals.cost.level_exceeded(1e-5)
        losses = results.default_losses(totals.cost.level_exceeded(0.9), greatest, building.replacement_cost)
    rates, errors = np.array(totals.cost.weight_above(losses)) / totals.samples
    sources = uncertain_sources(building, exposure)
    worlds = sample_worlds(building, exposure, sources, seed, losses, shape=(2, 16)) if sources else None
    band, curves = np.array([mean, mean]), np.array([rates, rates])
    if worlds:
        # The worlds share few samples, so they give the band's width; the mean comes from the many.
        band = mean * (1 + np.quantile(worlds.split.departures, (0.05, 0.95)) / (worlds.tables["loss"].mean() or 1))
        by_world = worlds.tables["exceedance"].mean(axis=1)
        centre = by_world.mean(axis=0)
        curves = np.quantile(by_world, (0.05, 0.95), axis=0) * rates / np.where(centre > 0, centre, np.inf)
        curves[1] = np.where(centre > 0, curves[1], rates)
        curves = np.minimum.accumulate(curves, axis=1)
    found["annual"] = {
        "mean": mean,
        "q05": float(max(band[0], 0)),
        "q95": float(band[1]),
        "sd_epistemic": worlds.split.deviation * mean / float(worlds.tables["loss"].mean() or 1) if worlds else 0.0,
        "collapse_rate": results.collapse_rate(building, cells),
        "irreparable_rate": float(causes[1]),
        "share_beyond_range": float(totals.mean("beyond").sum() / mean) if mean else 0.0,
        "samples": totals.samples,
        "sampling_error": {"mean": totals.error, "sd_epistemic": worlds.split.error if worlds else 0.0},
    }
    found["exceedance"] = [
        {"loss": loss, "rate": rate, "q05": low, "q95": high, "sampling_error": error / rate if rate else None}
        for loss, rate, low, high, error in np.column_stack([losses, rates, *curves, errors]).tolist()
    ]
    return worlds


def _breakdown(building: Building, means: dict[Any, Any], worlds: Worlds | None) -> dict[str, Any]:
    variances = np.zeros(len(building.components))
    if worlds:
        parts = worlds.tables["components"]
        variances = np.array([max(covariance(part, parts.sum(axis=2)), 0) for part in np.moveaxis(parts, 2, 0)])
    causes = means["causes"] * [1, building.replacement_cost, building.replacement_cost]
    by_story = {key[1]: value for key, value in means.items() if isinstance(key, tuple)}
    return results.breakdown(building, causes, means["components"], by_story, variances)


def _sources(
    building: Building, exposure: Exposure, worlds: Worlds | None, seed: int, advance: Callable[[], None]
) -> list[dict[str, Any]]:
    """First-order variances: one source varies, and the others are averaged over."""
    sources, variances = uncertain_sources(building, exposure), []
    for source, name in sources.items():
        assert worlds is not None
        own = worlds
        if len(sources) > 1:
            own = sample_worlds(building, exposure, [source], seed, shape=worlds.shape, grow=False)
        variances.append((name, own.split.variance))
        advance()
    return results.source_rows(variances)


def _warnings(building: Building, found: dict[str, Any], means: dict[Any, Any]) -> list[str]:
    rows = [(f"intensity {row['im']:g}, where the mean loss is {row['mean']:.3g}", row) for row in found["intensities"]]
    rows += [("the annual loss", found["annual"])] if found["annual"] else []
    warnings = []
    for key, limit, what, remedy in (
        ("mean", 0.01, "the mean", "Raise the number of samples."),
        (
            "sd_epistemic",
            0.1,
            "the epistemic deviation",
            "A few extreme draws dominate it; more tests would help.",
        ),
    ):
        rough = [(row["sampling_error"][key], place) for place, row in rows if row["sampling_error"][key] > limit / 2]
        if rough:
            error, place = max(rough)
            warnings.append(f"Sampling error: {what} is good to only ±{200 * error:.1f} % at {place}. {remedy}")
    for component, beyond, mean in zip(building.components, means["beyond"], means["components"], strict=True):
        if beyond > 0.005 * mean:
            warnings.append(
                f"Extrapolation: {100 * beyond / mean:.0f} % of the cost of '{component.name}' arises at "
                "demands beyond "
                "its model's range, where the damage is held at the range's end."
            )
    return warnings
