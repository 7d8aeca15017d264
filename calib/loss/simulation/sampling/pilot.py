"""Finds where to spend the samples. It uses conditional moments, so it sees damage too rare to turn up in a sample.

A poor aim costs time but never biases a result, since every sample is weighted by its true chance.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from calib.arrays import Array
from calib.loss.building.building import Building
from calib.loss.moments.conditional import repair_moments
from calib.loss.simulation.sampling.demand_shifts import Tilt
from calib.loss.simulation.sampling.earthquakes import Earthquakes, Exposure, draw_earthquakes
from calib.loss.simulation.sampling.epistemic_draws import Pool
from calib.parallel import run_chunks, stream

_SAMPLES, _WORLDS = 512, 24
_SCREENING, _SCREEN_CHUNK = 8, 4000  # earthquakes that rank all worlds, and worlds ranked at a time
_DEVIATION = 0.1  # how much the deviation's variance counts beside the mean's
_NOISY = 0.5  # the squared coefficient of variation, given the demands, at which a control variate pays for its time


@dataclass(frozen=True)
class Scheme:
    exposure: Exposure
    pool: Pool
    for_totals: Tilt
    for_worlds: Tilt
    controlled: bool  # whether totals use the components' conditional means as a control variate


def aim(building: Building, exposure: Exposure, varying: Collection[int], seed: int) -> Scheme:
    pool, wide = Pool.of(building, varying, seed), Tilt.wide(building.demands)
    quakes = draw_earthquakes(building.demands, exposure, wide, _SAMPLES, stream(seed, "pilot"))
    if varying:
        pool = _screened(building, pool, quakes, seed)
    worlds, weight = _some_worlds(pool)
    first, within, square = _conditional(building, pool, quakes, worlds, seed)
    stripe = building.demands.nearest(quakes.im)
    for_worlds = wide.aimed(stripe, quakes.normals, _between(pool, quakes, worlds, weight, first))

    # Each sample's squared departure from the mean, and from the variance, relative to them.
    loss, share = quakes.rate * first, quakes.weight / quakes.weight.sum()
    mean = max(float(weight @ loss @ share), 1e-100)
    within = weight**2 * len(weight) @ (quakes.rate**2 * within / mean**2)
    noise = weight**2 * len(weight) @ (loss / mean - 1) ** 2 + within
    if len(exposure.im) == 1 and (spread := weight @ (square - 2 * mean * first + mean**2)) @ share > 1e-12 * mean**2:
        noise += _DEVIATION * (spread / (spread @ share) - 1) ** 2 / 4
    for_totals = wide.aimed(stripe, quakes.normals, noise)
    controlled = (within * for_totals.weights(stripe, quakes.normals)) @ share > _NOISY
    return Scheme(exposure, pool, for_totals, for_worlds, bool(controlled))


def _some_worlds(pool: Pool) -> tuple[Array, Array]:
    count = min(_WORLDS, len(pool))
    worlds, weight = pool.pick((np.arange(count) + 0.5) / count)
    return worlds, weight / weight.sum()


def _conditional(building: Building, pool: Pool, quakes: Earthquakes, worlds: Array, seed: int) -> list[Array]:
    """The mean of loss, the variance that sampled repairs add to it, and its mean square: (worlds, samples)."""
    draws = pool.draws(building, worlds[:, None], stream(seed, "pilot", "draws"), len(quakes.im))
    scene = building.scene(quakes.im, quakes.normals, draws)
    first, second, _, _ = repair_moments(building, scene)
    repaired, *lost = building.fates(scene)
    mean, square = (
        repaired * moment + sum(lost) * building.replacement_cost**power for power, moment in ((1, first), (2, second))
    )
    within = repaired**2 * np.maximum(second - first**2, 0)
    return [np.broadcast_to(part, (len(worlds), len(scene))) for part in (mean, within, square)]


def _between(pool: Pool, quakes: Earthquakes, worlds: Array, weight: Array, first: Array) -> Array:
    """For each earthquake, the variance between worlds of its part in the expected loss."""
    loss = first * pool.rates(quakes, worlds)
    return weight @ (loss - weight @ loss) ** 2


def _screened(building: Building, pool: Pool, quakes: Earthquakes, seed: int) -> Pool:
    """Ranks every world on a few earthquakes, picked from those in which worlds differ most."""
    worlds, weight = _some_worlds(pool)
    first = _conditional(building, pool, quakes, worlds, seed)[0]
    worth = quakes.weight * np.sqrt(_between(pool, quakes, worlds, weight, first)) + 1e-300
    order = np.argsort(building.demands.log_values(quakes.im, quakes.normals).sum(axis=0), kind="stable")
    steps = (np.arange(_SCREENING) + 0.5) / _SCREENING * worth.sum()
    chosen = order[np.searchsorted(np.cumsum(worth[order])[:-1], steps)]
    few = quakes.take(chosen, quakes.weight[chosen] * (worth.mean() / worth[chosen]) / _SCREENING)
    distinct = np.arange(0, len(pool), pool.run)
    chunks = np.array_split(distinct, -(-len(distinct) // _SCREEN_CHUNK))
    loss = np.vstack(list(run_chunks(_screen, (building, pool, few, seed), chunks, distribute=True)))
    loss = (loss * few.weight).repeat(pool.run, axis=0)
    return pool.ranked((loss * pool.rates(few, np.arange(len(pool)))).sum(axis=1), loss @ few.rate)


def _screen(shared: tuple[Building, Pool, Earthquakes, int], worlds: Array) -> Array:
    building, pool, quakes, seed = shared
    return _conditional(building, pool, quakes, worlds, seed)[0]
