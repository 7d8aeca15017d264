"""Loss by simulation, with parameter (epistemic) and model (aleatory) uncertainty kept apart."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib import progress
from calib.arrays import BAND, Array, weighted_quantile
from calib.loss import breakdown
from calib.loss.building.building import Building
from calib.loss.moments.by_draw import Correction, LossByDraw
from calib.loss.moments.sources import Sources
from calib.loss.simulation.distribution import LossDistribution, LossParts, sample_distributions
from calib.loss.simulation.epistemic import ConditionalMeans, epistemic_variance, exceedance_curves
from calib.loss.simulation.sampling.earthquakes import IntensityRates
from calib.loss.simulation.sampling.pilot import SamplingPlan, plan_each, plan_sampling
from calib.loss.simulation.sampling_error import simulation_warnings
from calib.reliability.variance import covariance
from calib.results.loss import (
    AnnualLoss,
    Breakdown,
    ExceedanceRate,
    IntensityLoss,
    MethodResult,
    RelativeErrors,
)

_STRIPES_AT_ONCE = 16  # each holds its ranked draws and two histograms


class Overall(NamedTuple):
    """Over the hazard, or without one over the stripes."""

    plan: SamplingPlan
    by_draw: ConditionalMeans | None
    sources: Sources
    both: ConditionalMeans | None  # with the building's own effects
    with_effects: Array  # the loss by branch and draw, with those


def overall(rough: LossByDraw, intensities: IntensityRates) -> Overall:
    building, seed = rough.building, rough.seed
    plan = plan_sampling(building, intensities, rough.ranked(), seed)
    if not plan.epistemic.members:
        return Overall(plan, None, Sources(rough, Correction()), None, np.ones((1, 1)))
    by_draw = epistemic_variance(building, plan, seed)
    sources = Sources(rough, by_draw.correction(rough, plan), by_draw.split.variance)
    if not building.effects:
        return Overall(plan, by_draw, sources, None, rough.annual(sources.correction))
    own = plan_sampling(building, intensities, rough.with_effects.ranked(), seed)
    both = epistemic_variance(building, own, seed)
    return Overall(plan, by_draw, sources, both, rough.with_effects.annual(both.correction(rough.with_effects, own)))


def _sampled_stripes(rough: LossByDraw, samples: int | None) -> Iterator[tuple[SamplingPlan, LossDistribution]]:
    building, seed = rough.building, rough.seed
    im = building.demands.im
    for start in range(0, len(im), _STRIPES_AT_ONCE):
        numbers = range(start, min(start + _STRIPES_AT_ONCE, len(im)))
        stripes = {at: IntensityRates.stripes(im[[at]]) for at in numbers}
        if building.models:
            plans = [plan_sampling(building, own, rough.ranked_at(at), seed) for at, own in stripes.items()]
        else:
            plans = plan_each(building, list(stripes.values()), rough.draws, seed)
        yield from zip(plans, sample_distributions(building, plans, samples, seed), strict=True)


def simulate(rough: LossByDraw, samples: int | None) -> MethodResult:
    building, seed = rough.building, rough.seed
    im, rows, by_stripe, roughest = building.demands.im, [], [], []
    with progress.task("Simulating", len(im) + 2) as advance:
        for at, (plan, distribution) in enumerate(_sampled_stripes(rough, samples)):
            by_draw = epistemic_variance(building, plan, seed) if building.models else None
            both = None
            if building.effects:
                own = plan_sampling(building, plan.intensities, rough.with_effects.ranked_at(at), seed)
                both = epistemic_variance(building, own, seed)
            rows.append(_at_intensity(building, plan, distribution, by_draw, both))
            roughest.append(plan.epistemic.draws_error.model)
            by_stripe.append(distribution.means)
            advance()
        annual: AnnualLoss | None = None
        exceedance: list[ExceedanceRate] = []
        means = LossParts.mean(by_stripe, len(by_stripe))
        sources = []
        if by_draw and building.hazard is None and len(im) == 1:
            sources = Sources(rough, by_draw.correction(rough, plan), by_draw.split.variance).every()
        elif building.hazard or building.models:
            sizes = np.array([np.hypot(row["mean"], row["sd"]) for row in rows])
            found = overall(rough, all_intensities(building, sizes))
            by_draw = found.by_draw
            sources = found.sources.every()
            advance()
            if building.hazard:
                (distribution,) = sample_distributions(building, [found.plan], samples, seed)
                means = distribution.means
                roughest.append(found.plan.epistemic.draws_error.model)
                annual, exceedance = _annual(rough, found, distribution)
    return {
        "intensities": rows,
        "annual": annual,
        "exceedance": exceedance,
        **_breakdown(building, means, by_draw),
        **breakdown.by_source(sources),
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
    worth = cells.mean * np.maximum(size * building.counts(cells.im), tails)
    even = np.where(inside, 1, 0.1)
    # A quarter is spread evenly, so that rare intensities still give the exceedance curve its tail.
    chance = 0.75 * worth / worth.sum() + 0.25 * even / even.sum()
    return IntensityRates(cells.im, cells.rates, cells.weights, chance)


def building_deviation(both: ConditionalMeans | None, epistemic: ConditionalMeans | None) -> tuple[float, float]:
    """What the effects add to the epistemic deviation, and its relative error."""
    if both is None or epistemic is None:
        return 0.0, 0.0
    variance = max(both.split.variance - epistemic.split.variance, 0.0)
    # Among so many draws, the effects go with the parameters a little by chance.
    by_chance = math.sqrt(variance * epistemic.split.variance / both.population)
    sampled = [own.split.variance * own.split.error for own in (both, epistemic)]
    error = math.hypot(by_chance, *sampled)
    return float(np.sqrt(variance)), min(error / variance, 1.0) if variance else float(error > 0)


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
    found = distribution.statistics()
    means = distribution.means
    epistemic = min(by_draw.split.deviation, found["sd"]) if by_draw else 0.0
    aleatory = float(np.sqrt(found["sd"] ** 2 - epistemic**2))
    own, own_error = building_deviation(both, by_draw)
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
        row["time"] = distribution.time.statistics()
        row["sampling_error"]["time"] = distribution.time_error
    return row


def _annual(
    rough: LossByDraw, found: Overall, distribution: LossDistribution
) -> tuple[AnnualLoss, list[ExceedanceRate]]:
    building, plan, by_draw = rough.building, found.plan, found.by_draw
    cells = building.cells()
    assert cells is not None
    mean, means = distribution.loss, distribution.means
    losses = building.losses
    if losses is None:
        if means.irreparable or means.collapse:
            greatest = building.replacement_cost
        else:
            greatest = distribution.cost.level_exceeded(1e-5)
        losses = breakdown.default_losses(distribution.cost.level_exceeded(0.9), greatest, building.replacement_cost)
    rates, errors = np.array(distribution.cost.weight_above(losses)) / distribution.weight
    epistemic = by_draw.split.deviation if by_draw else 0.0
    band = [mean, mean]
    whole = [mean, mean]
    curves = np.array([rates, rates])
    if by_draw:
        band = rough.band(rough.annual(found.sources.correction), mean)
        whole = rough.with_effects.band(found.with_effects, mean)
        many = exceedance_curves(building, plan, rough.seed, losses)
        centre = many.mean(many.tables.exceedance)
        by_loss = many.tables.exceedance.mean(axis=1).T
        ends = [weighted_quantile(own, many.weight, BAND) for own in by_loss]
        curves = np.reshape(ends, (-1, 2)).T * rates / np.where(centre > 0, centre, np.inf)
        curves[1] = np.where(centre > 0, curves[1], rates)
        curves = np.minimum.accumulate(curves, axis=1)
    sd_building, own_error = building_deviation(found.both, by_draw)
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
    exceedance = []
    for loss, rate, low, high, error in np.column_stack([losses, rates, *curves, errors]).tolist():
        relative = error / rate if rate else None
        exceedance.append(ExceedanceRate(loss=loss, rate=rate, q05=low, q95=high, sampling_error=relative))
    return annual, exceedance


def _breakdown(building: Building, means: LossParts, by_draw: ConditionalMeans | None) -> Breakdown:
    variances = np.zeros(len(building.components))
    if by_draw:
        parts = by_draw.tables.components
        whole = parts.sum(axis=2)
        for at, part in enumerate(np.moveaxis(parts, 2, 0)):
            variances[at] = max(covariance(part, whole, by_draw.weight), 0)
    replaced = building.replacement_cost * np.array([means.irreparable, means.collapse])
    return breakdown.by_part(building, np.append(means.repair, replaced), means.components, means.stories, variances)
