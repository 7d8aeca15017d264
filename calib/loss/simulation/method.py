"""Loss by simulation, with parameter (epistemic) and model (aleatory) uncertainty kept apart."""

import math
from collections.abc import Callable

import numpy as np

from calib import progress
from calib.arrays import Array, weighted_quantile
from calib.loss import breakdown
from calib.loss.building.building import Building
from calib.loss.building.epistemic_draws import BUILDING, HAZARD
from calib.loss.simulation.distribution import LossDistribution, LossParts, sample_distribution
from calib.loss.simulation.epistemic import ConditionalMeans, conditional_means, epistemic_variance
from calib.loss.simulation.sampling.earthquakes import IntensityRates
from calib.loss.simulation.sampling.pilot import SamplingPlan, plan_sampling
from calib.loss.simulation.sampling_error import simulation_warnings
from calib.reliability.variance import covariance
from calib.results.loss import (
    AnnualLoss,
    Breakdown,
    EpistemicSource,
    ExceedanceRate,
    IntensityLoss,
    MethodResult,
    RelativeErrors,
)

_BAND = (0.05, 0.95)
_SOURCE_ERROR = 0.03  # of each source's own deviation


def simulate(building: Building, samples: int | None, seed: int) -> MethodResult:
    im, models = building.demands.im, range(len(building.models))
    rows, by_stripe, roughest = [], [], []
    with progress.task("Simulating", len(im) + 2 + len(models)) as advance:
        for level in im:
            plan = plan_sampling(building, IntensityRates.stripes(np.array([level])), models, seed)
            distribution = sample_distribution(building, plan, samples, seed)
            by_draw = epistemic_variance(building, plan, seed) if models else None
            own = with_effects(building, plan, seed)
            rows.append(_at_intensity(building, plan, distribution, by_draw, own and own[1]))
            roughest.append(plan.epistemic.draws_error.model)
            by_stripe.append(distribution.means)
            advance()
        intensities = all_intensities(building, np.array([np.hypot(row["mean"], row["sd"]) for row in rows]))
        annual: AnnualLoss | None = None
        exceedance: list[ExceedanceRate] = []
        if building.hazard is None:
            means = LossParts.mean(by_stripe, len(by_stripe))
            if models and len(im) > 1:
                by_draw = epistemic_variance(building, plan_sampling(building, intensities, models, seed), seed)
        else:
            plan = plan_sampling(building, intensities, uncertain_sources(building, intensities), seed)
            distribution = sample_distribution(building, plan, samples, seed)
            means = distribution.means
            roughest.append(plan.epistemic.draws_error.model)
            advance()
            by_draw = epistemic_variance(building, plan, seed) if plan.epistemic.members else None
            annual, exceedance = _annual(building, plan, distribution, by_draw, seed)
        sources = _sources(building, intensities, by_draw, seed, advance)
    return {
        "intensities": rows,
        "annual": annual,
        "exceedance": exceedance,
        **_breakdown(building, means, by_draw),
        "models": sources,
        "notices": simulation_warnings(building, rows, annual, means, roughest),
    }


def all_intensities(building: Building, size: Array) -> IntensityRates:
    """The hazard, sampled most where it costs most, given the `size` of loss by stripe. Without one, the stripes."""
    cells = building.cells()
    if cells is None:
        return IntensityRates.stripes(building.demands.im)
    size = np.exp(building.demands.between(cells.im, np.log(size + 1e-6 * size.max() + 1e-300)))
    inside = building.counts(cells.im) & (cells.im <= building.demands.im[-1])
    tails = 0.0 if inside.all() else building.replacement_cost * building.collapse_by_cell * ~inside
    worth, even = cells.mean * np.maximum(size * building.counts(cells.im), tails), np.where(inside, 1, 0.1)
    # A quarter is spread evenly, so that rare intensities still give the exceedance curve its tail.
    return IntensityRates(cells.im, cells.rates, cells.weights, 0.75 * worth / worth.sum() + 0.25 * even / even.sum())


def uncertain_sources(building: Building, intensities: IntensityRates) -> dict[int, str]:
    sources = {at: model.name for at, model in enumerate(building.models)}
    return sources | ({HAZARD: "hazard"} if len(intensities.weights) > 1 else {})


def with_effects(building: Building, plan: SamplingPlan, seed: int) -> tuple[SamplingPlan, ConditionalMeans] | None:
    """The same sources as the plan's, and the building's own effects with them."""
    if not building.effects:
        return None
    own = plan_sampling(building, plan.intensities, [*plan.epistemic.members, BUILDING], seed)
    return own, epistemic_variance(building, own, seed)


def building_deviation(both: ConditionalMeans | None, epistemic: ConditionalMeans | None) -> tuple[float, float]:
    """What the effects add to the epistemic deviation, and its relative error."""
    if both is None or epistemic is None:
        return 0.0, 0.0
    variance = max(both.split.variance - epistemic.split.variance, 0.0)
    error = math.hypot(*(own.split.variance * own.split.error for own in (both, epistemic)))
    return float(np.sqrt(variance)), min(error / variance, 1.0) if variance else float(error > 0)


def _band(mean: float, many: ConditionalMeans) -> Array:
    """These draws share few samples, so they give the band's width; the mean comes from the many."""
    scale = mean / float(many.mean(many.tables.loss) or 1)
    return np.maximum(mean + scale * weighted_quantile(many.split.departures, many.weight, _BAND), 0)


def _draws_error(plan: SamplingPlan, mean: float, epistemic: float) -> RelativeErrors:
    error = plan.epistemic.draws_error
    return {"mean": error.mean * epistemic / mean if mean else 0.0, "sd_epistemic": error.deviation * (epistemic > 0)}


def _at_intensity(
    building: Building,
    plan: SamplingPlan,
    distribution: LossDistribution,
    by_draw: ConditionalMeans | None,
    both: ConditionalMeans | None,
) -> IntensityLoss:
    found, means = distribution.statistics(), distribution.means
    epistemic = min(by_draw.split.deviation, found["sd"]) if by_draw else 0.0
    aleatory, (own, own_error) = float(np.sqrt(found["sd"] ** 2 - epistemic**2)), building_deviation(both, by_draw)
    row: IntensityLoss = {
        "im": float(plan.intensities.im[0]),
        **found,
        "sd_aleatory": aleatory,
        "sd_epistemic": epistemic,
        "sd_building": min(own, aleatory),
        "collapse_probability": float(means.collapse),
        "irreparable_probability": float(means.irreparable),
        "share_beyond_range": distribution.share_beyond,
        "samples": distribution.samples,
        "sampling_error": {
            "mean": distribution.error,
            "sd": distribution.deviation_error,
            "sd_epistemic": by_draw.split.error if by_draw else 0.0,
            "sd_building": own_error,
            "p10": distribution.cost.percentile_error(0.1),
            "p50": distribution.cost.percentile_error(0.5),
            "p90": distribution.cost.percentile_error(0.9),
        },
        "draws_error": _draws_error(plan, found["mean"], epistemic),
    }
    if building.has_time:
        row["time"], row["sampling_error"]["time"] = distribution.time.statistics(), distribution.time_error
    return row


def _annual(
    building: Building, plan: SamplingPlan, distribution: LossDistribution, by_draw: ConditionalMeans | None, seed: int
) -> tuple[AnnualLoss, list[ExceedanceRate]]:
    cells = building.cells()
    assert cells is not None
    mean, means = distribution.loss, distribution.means
    losses = building.losses
    if losses is None:
        greatest = (
            building.replacement_cost if means.irreparable or means.collapse else distribution.cost.level_exceeded(1e-5)
        )
        losses = breakdown.default_losses(distribution.cost.level_exceeded(0.9), greatest, building.replacement_cost)
    rates, errors = np.array(distribution.cost.weight_above(losses)) / distribution.weight
    epistemic = by_draw.split.deviation if by_draw else 0.0
    band, curves = np.array([mean, mean]), np.array([rates, rates])
    if by_draw:
        many = conditional_means(building, plan, seed, 1024, 1024, losses)
        band, centre = _band(mean, many), many.mean(many.tables.exceedance)
        ends = [weighted_quantile(own, many.weight, _BAND) for own in many.tables.exceedance.mean(axis=1).T]
        curves = np.reshape(ends, (-1, 2)).T * rates / np.where(centre > 0, centre, np.inf)
        curves[1] = np.where(centre > 0, curves[1], rates)
        curves = np.minimum.accumulate(curves, axis=1)
    own = with_effects(building, plan, seed)
    whole = _band(mean, conditional_means(building, own[0], seed, 1024, 1024)) if own else band
    sd_building, own_error = building_deviation(own and own[1], by_draw)
    annual: AnnualLoss = {
        "mean": mean,
        "q05": float(band[0]),
        "q95": float(band[1]),
        "building_q05": float(whole[0]),
        "building_q95": float(whole[1]),
        "sd_building": sd_building,
        "sd_epistemic": epistemic,
        "collapse_rate": breakdown.collapse_rate(building, cells),
        "irreparable_rate": float(means.irreparable),
        "share_beyond_range": distribution.share_beyond,
        "samples": distribution.samples,
        "sampling_error": {
            "mean": distribution.error,
            "sd_epistemic": by_draw.split.error if by_draw else 0.0,
            "sd_building": own_error,
        },
        "draws_error": _draws_error(plan, mean, epistemic),
    }
    return annual, [
        {"loss": loss, "rate": rate, "q05": low, "q95": high, "sampling_error": error / rate if rate else None}
        for loss, rate, low, high, error in np.column_stack([losses, rates, *curves, errors]).tolist()
    ]


def _breakdown(building: Building, means: LossParts, by_draw: ConditionalMeans | None) -> Breakdown:
    variances = np.zeros(len(building.components))
    if by_draw:
        parts = by_draw.tables.components
        whole = parts.sum(axis=2)
        variances = np.array([max(covariance(part, whole, by_draw.weight), 0) for part in np.moveaxis(parts, 2, 0)])
    replaced = building.replacement_cost * np.array([means.irreparable, means.collapse])
    return breakdown.by_part(building, np.append(means.repair, replaced), means.components, means.stories, variances)


def _sources(
    building: Building,
    intensities: IntensityRates,
    by_draw: ConditionalMeans | None,
    seed: int,
    advance: Callable[[], None],
) -> list[EpistemicSource]:
    """First-order variances: one source varies, and the others are averaged over."""
    sources, variances = uncertain_sources(building, intensities), []
    for source, name in sources.items():
        assert by_draw is not None
        own = by_draw
        if len(sources) > 1:
            own = epistemic_variance(
                building, plan_sampling(building, intensities, [source], seed), seed, target=_SOURCE_ERROR
            )
        variances.append((name, own.split.variance))
        advance()
    return breakdown.source_rows(variances)
