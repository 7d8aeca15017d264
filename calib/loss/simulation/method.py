"""Loss by simulation, with parameter (epistemic) and model (aleatory) uncertainty kept apart."""

from collections.abc import Callable
from typing import Any

import numpy as np

from calib import progress
from calib.arrays import Array, weighted_quantile
from calib.loss import breakdown as results
from calib.loss.building.building import Building
from calib.loss.simulation.distribution import Totals, sample_totals
from calib.loss.simulation.epistemic import Worlds, many_worlds, sample_worlds
from calib.loss.simulation.sampling.earthquakes import Exposure
from calib.loss.simulation.sampling.epistemic_draws import HAZARD
from calib.loss.simulation.sampling.pilot import Scheme, aim
from calib.loss.simulation.sampling_error import simulation_warnings
from calib.reliability.variance import covariance

_BAND = (0.05, 0.95)
_SOURCE_ERROR = 0.03  # of each source's own deviation


def simulate(building: Building, samples: int | None, seed: int) -> dict[str, Any]:
    im, models = building.demands.im, range(len(building.models))
    rows, by_stripe, roughest = [], [], []
    with progress.task("Simulating", len(im) + 2 + len(models)) as advance:
        for level in im:
            scheme = aim(building, Exposure.stripes(np.array([level])), models, seed)
            totals = sample_totals(building, scheme, samples, seed)
            worlds = sample_worlds(building, scheme, seed) if models else None
            rows.append({"im": float(level)} | _at_intensity(building, scheme, totals, worlds))
            roughest.append(scheme.pool.draws_error.model)
            by_stripe.append(totals.means)
            advance()
        exposure = whole_exposure(building, np.array([np.hypot(row["mean"], row["sd"]) for row in rows]))
        found: dict[str, Any] = {"intensities": rows, "annual": None, "exceedance": []}
        if building.hazard is None:
            means = {key: np.mean([stripe[key] for stripe in by_stripe], axis=0) for key in by_stripe[0]}
            worlds = sample_worlds(building, aim(building, exposure, models, seed), seed) if models else None
        else:
            scheme = aim(building, exposure, uncertain_sources(building, exposure), seed)
            totals = sample_totals(building, scheme, samples, seed)
            means = totals.means
            roughest.append(scheme.pool.draws_error.model)
            advance()
            worlds = _annual(building, scheme, totals, seed, found)
        found |= _breakdown(building, means, worlds)
        found["models"] = _sources(building, exposure, worlds, seed, advance)
    return found | {"warnings": simulation_warnings(building, found, means, roughest)}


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


def _draws_error(scheme: Scheme, mean: float, epistemic: float) -> dict[str, float]:
    error = scheme.pool.draws_error
    return {"mean": error.mean * epistemic / mean if mean else 0.0, "sd_epistemic": error.deviation * (epistemic > 0)}


def _at_intensity(building: Building, scheme: Scheme, totals: Totals, worlds: Worlds | None) -> dict[str, Any]:
    row: dict[str, Any] = totals.statistics()
    epistemic = min(worlds.split.deviation, row["sd"]) if worlds else 0.0
    _, irreparable, collapse = totals.means["causes"]
    row |= {
        "sd_aleatory": float(np.sqrt(row["sd"] ** 2 - epistemic**2)),
        "sd_epistemic": epistemic,
        "collapse_probability": float(collapse),
        "irreparable_probability": float(irreparable),
        "share_beyond_range": totals.share_beyond,
        "samples": totals.samples,
        "sampling_error": {
            "mean": totals.error,
            "sd": totals.deviation_error,
            "sd_epistemic": worlds.split.error if worlds else 0.0,
        },
        "draws_error": _draws_error(scheme, row["mean"], epistemic),
    }
    if building.has_time:
        row["time"], row["sampling_error"]["time"] = totals.time.statistics(), totals.time_error
    return row


def _annual(building: Building, scheme: Scheme, totals: Totals, seed: int, found: dict[str, Any]) -> Worlds | None:
    cells = building.cells()
    assert cells is not None
    mean, causes = totals.loss, totals.means["causes"]
    losses = building.losses
    if losses is None:
        greatest = building.replacement_cost if causes[1:].any() else totals.cost.level_exceeded(1e-5)
        losses = results.default_losses(totals.cost.level_exceeded(0.9), greatest, building.replacement_cost)
    rates, errors = np.array(totals.cost.weight_above(losses)) / totals.weight
    worlds = sample_worlds(building, scheme, seed) if scheme.pool.members else None
    epistemic = worlds.split.deviation if worlds else 0.0
    band, curves = np.array([mean, mean]), np.array([rates, rates])
    if worlds:
        # These worlds share few samples, so they give the band's width; the mean comes from the many.
        many = many_worlds(building, scheme, seed, 1024, 1024, losses)
        scale, centre = mean / float(many.mean("loss") or 1), many.mean("exceedance")
        band = mean + scale * weighted_quantile(many.split.departures, many.weight, _BAND)
        ends = [weighted_quantile(own, many.weight, _BAND) for own in many.tables["exceedance"].mean(axis=1).T]
        curves = np.reshape(ends, (-1, 2)).T * rates / np.where(centre > 0, centre, np.inf)
        curves[1] = np.where(centre > 0, curves[1], rates)
        curves = np.minimum.accumulate(curves, axis=1)
    found["annual"] = {
        "mean": mean,
        "q05": float(max(band[0], 0)),
        "q95": float(band[1]),
        "sd_epistemic": epistemic,
        "collapse_rate": results.collapse_rate(building, cells),
        "irreparable_rate": float(causes[1]),
        "share_beyond_range": totals.share_beyond,
        "samples": totals.samples,
        "sampling_error": {"mean": totals.error, "sd_epistemic": worlds.split.error if worlds else 0.0},
        "draws_error": _draws_error(scheme, mean, epistemic),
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
        whole = parts.sum(axis=2)
        variances = np.array([max(covariance(part, whole, worlds.weight), 0) for part in np.moveaxis(parts, 2, 0)])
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
            own = sample_worlds(building, aim(building, exposure, [source], seed), seed, target=_SOURCE_ERROR)
        variances.append((name, own.split.variance))
        advance()
    return results.source_rows(variances)
