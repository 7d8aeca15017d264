"""Finds where to spend the samples. It uses conditional moments, so it sees damage too rare to turn up in a sample.

A poor plan costs time but never biases a result, since every sample is weighted by its true chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.loss.building.building import Building
from calib.loss.building.epistemic_draws import EpistemicDraws
from calib.loss.moments.conditional import repair_moments
from calib.loss.simulation.sampling.demand_shifts import DemandShifts
from calib.loss.simulation.sampling.earthquakes import Earthquakes, IntensityRates, draw_earthquakes
from calib.parallel import stream

_SAMPLES, _DRAWS, _COSTLY_DRAWS = 512, 16, 6
_DEVIATION = 0.1  # how much the deviation's variance counts beside the mean's
_NOISY = 0.5  # the `damage_noise` at which a control variate pays for its time, however many samples there are


@dataclass(frozen=True)
class SamplingPlan:
    intensities: IntensityRates
    epistemic: EpistemicDraws
    for_distribution: DemandShifts
    for_epistemic: DemandShifts
    damage_noise: float  # the squared coefficient of variation that sampled damage and prices add to a sample
    controlled: bool  # whether the distribution uses the components' conditional means as a control variate


class _Conditional(NamedTuple):
    """Of loss, given the demands and the parameters: (draws, samples)."""

    mean: Array
    within: Array  # the variance that sampled repairs add
    square: Array


class _Pilot(NamedTuple):
    quakes: Earthquakes
    chosen: Array  # epistemic draws
    weight: Array  # of those
    loss: _Conditional


def plan_sampling(
    building: Building, intensities: IntensityRates, epistemic: EpistemicDraws, seed: int
) -> SamplingPlan:
    """The `epistemic` draws are ranked."""
    return plan_each(building, [intensities], epistemic, seed)[0]


def plan_each(
    building: Building, intensities: Sequence[IntensityRates], epistemic: EpistemicDraws, seed: int
) -> list[SamplingPlan]:
    """Pilots that have the same draws go through the components together, which is quicker."""
    wide = DemandShifts.wide(building.demands, len(building.effects))
    pilots = [draw_earthquakes(building.demands, own, wide, _SAMPLES, stream(seed, "pilot")) for own in intensities]
    count = min(_COSTLY_DRAWS if building.is_costly_by_draw else _DRAWS, len(epistemic))
    chosen, weight = epistemic.pick((np.arange(count) + 0.5) / count)
    weight /= weight.sum()
    found = _conditional(building, epistemic, pilots, chosen)
    return [
        _plan(building, own, epistemic, wide, _Pilot(quakes, chosen, weight, loss))
        for own, quakes, loss in zip(intensities, pilots, found, strict=True)
    ]


def _plan(
    building: Building, intensities: IntensityRates, epistemic: EpistemicDraws, wide: DemandShifts, pilot: _Pilot
) -> SamplingPlan:
    quakes, chosen, weight, (first, within, square) = pilot
    stripe = building.demands.nearest(quakes.im)
    for_epistemic = wide.optimised(stripe, quakes.normals, _between(epistemic, quakes, chosen, weight, first))

    # Each sample's squared departure from the mean, and from the variance, relative to them.
    loss = quakes.rate * first
    share = quakes.weight / quakes.weight.sum()
    mean = max(float(weight @ loss @ share), 1e-100)
    within = weight**2 * len(weight) @ (quakes.rate**2 * within / mean**2)
    noise = weight**2 * len(weight) @ (loss / mean - 1) ** 2 + within
    spread = weight @ (square - 2 * mean * first + mean**2)
    if intensities.is_stripe and spread @ share > 1e-12 * mean**2:
        noise += _DEVIATION * (spread / (spread @ share) - 1) ** 2 / 4
    for_distribution = wide.optimised(stripe, quakes.normals, noise)
    damage_noise = float((within * for_distribution.weights(stripe, quakes.normals)) @ share)
    return SamplingPlan(intensities, epistemic, for_distribution, for_epistemic, damage_noise, damage_noise > _NOISY)


def _conditional(
    building: Building, epistemic: EpistemicDraws, pilots: list[Earthquakes], chosen: Array
) -> list[_Conditional]:
    im = np.concatenate([own.im for own in pilots])
    normals = np.concatenate([own.normals for own in pilots])
    realisations = epistemic.realisations(building, im, normals, chosen[:, None], rough=True)
    repair = repair_moments(building, realisations)
    first, second = repair.mean, repair.square
    repaired, *lost = building.outcomes(realisations)
    mean = repaired * first + sum(lost) * building.replacement.mean
    square = repaired * second + sum(lost) * building.replacement.square
    within = repaired**2 * np.maximum(second - first**2, 0)
    shape = (len(chosen), len(realisations))
    together = np.array([np.broadcast_to(part, shape) for part in (mean, within, square)])
    return [_Conditional(*own) for own in np.split(together, len(pilots), axis=2)]


def _between(epistemic: EpistemicDraws, quakes: Earthquakes, chosen: Array, weight: Array, first: Array) -> Array:
    """For each earthquake, the variance between epistemic draws of its part in the expected loss."""
    loss = first * epistemic.rates(quakes.rates, quakes.rate, chosen)
    return weight @ (loss - weight @ loss) ** 2
