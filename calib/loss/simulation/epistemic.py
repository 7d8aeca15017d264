"""Epistemic uncertainty: the same earthquakes under many draws of the models' parameters."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.loss.building.building import Building
from calib.loss.moments.by_draw import Correction, LossByDraw
from calib.loss.moments.conditional import repair_moments
from calib.loss.simulation.repairs import repair
from calib.loss.simulation.sampling.earthquakes import draw_earthquakes
from calib.loss.simulation.sampling.pilot import SamplingPlan
from calib.parallel import run_chunks, stream
from calib.reliability.variance import Split, split

# Draws or samples double until the deviation's standard error is this small; in a long run, half as much again.
TARGET_ERROR = 0.02
_MANY_PAIRS, _MOST_PAIRS = 1_500_000, 25_200_000  # of a draw and a sample
_BLOCK, _BATCH = 32, 128  # the epistemic draws of a block, and the samples of a batch
_FIRST_SAMPLES = 1024  # fewer batches than these make would not tell their own error
_TILE, _CURVE_TILE = 512, 256  # samples; threads wait less for Python's lock on larger arrays
_CURVE_DRAWS, _COSTLY_CURVE_DRAWS, _CURVE_BLOCKS = 512, 128, 4
_CANDIDATES, _PRICED_EVERY, _PICKED = 512, 8, 24  # earthquakes of a batch that is found by moments
_EVEN_SHARE = 0.25  # of the mean worth goes to each, in case one demand does damage that the rough cost misses


@dataclass(frozen=True)
class _Task:
    building: Building
    plan: SamplingPlan
    thresholds: Array
    seed: int
    block: int  # the draws of a tile
    samples: int  # of a tile

    def fractiles(self, block: int) -> Array:
        """Even steps through the ranked draws. Each doubling of the blocks halves the steps."""
        offset = int(f"{block:016b}"[::-1], 2) / 2**16
        start = (stream(self.seed, "steps").random() + offset) % 1
        return (np.arange(self.block) + start) / self.block


class Tables(NamedTuple):
    """Means over each batch of samples: (draws, batches, ...)."""

    loss: Array
    standing: Array  # the part that is not by collapse
    components: Array
    exceedance: Array  # by threshold


def _tile(task: _Task, tile: tuple[int, int]) -> Tables:
    """One block of epistemic draws, with some batches of samples."""
    building, plan, (block, number) = task.building, task.plan, tile
    key = (task.seed, 1, number)
    chosen = plan.epistemic.pick(task.fractiles(block))[0]
    rng = stream(*key, "earthquakes")
    batches = task.samples // _BATCH
    if building.is_costly_by_draw and not building.structural_models and not len(task.thresholds):
        return _by_moments(building, plan, chosen, batches, rng)
    quakes = draw_earthquakes(building.demands, plan.intensities, plan.for_epistemic, task.samples, rng, batches)
    realisations = plan.epistemic.realisations(
        building, quakes.im, quakes.normals, chosen[:, None], key=key, crossed=True
    )
    rates = plan.epistemic.rates(quakes.rates, quakes.rate, chosen)
    weight = np.broadcast_to(rates * quakes.weight / _BATCH, (task.block, task.samples))
    repaired, irreparable, collapse = (weight * outcome for outcome in building.outcomes(realisations))
    # A conditional mean that varies with every draw costs more than its samples, so it must be needed.
    is_cheap = not building.is_costly_by_draw and all(own.is_stepped for own in building.components)
    repairs = repair(building, realisations, plan.controlled or is_cheap)
    costs = [repaired * repairs.controlled_cost(part) for part in repairs.by_component]
    tables = _added_up(building, costs, irreparable, collapse, batches)
    if not len(task.thresholds):
        return tables
    by_repair = _weight_above(task.thresholds, repairs.total, repaired).reshape(task.block, batches, -1)
    by_replacement = _by_batch(irreparable + collapse, batches)[..., None] * building.replacement.above(task.thresholds)
    return tables._replace(exceedance=by_repair + by_replacement)


def _by_batch(values: Array, batches: int) -> Array:
    return values.reshape(len(values), batches, -1).sum(axis=2)


def _added_up(building: Building, costs: list[Array], irreparable: Array, collapse: Array, batches: int) -> Tables:
    """Of each component's weighted cost, and of the weights of total loss. All are (draws, samples)."""
    parts = np.empty((len(collapse), batches, len(costs)))
    for at, cost in enumerate(costs):
        parts[..., at] = _by_batch(cost, batches)
    standing = parts.sum(axis=2) + _by_batch(irreparable, batches) * building.replacement_cost
    loss = standing + _by_batch(collapse, batches) * building.replacement_cost
    return Tables(loss, standing, parts, np.empty((*loss.shape, 0)))


def _weight_above(thresholds: Array, loss: Array, weight: Array) -> Array:
    """In each batch of each draw, by threshold."""
    bins, batches = len(thresholds) + 1, weight.size // _BATCH
    passed = np.searchsorted(thresholds, np.broadcast_to(loss, weight.shape)).reshape(batches, _BATCH)
    passed += bins * np.arange(batches)[:, None]
    counts = np.bincount(passed.ravel(), weight.ravel(), bins * batches).reshape(batches, bins)
    return np.cumsum(counts[:, ::-1], axis=1)[:, -2::-1]


def _by_moments(
    building: Building, plan: SamplingPlan, chosen: Array, batches: int, rng: np.random.Generator
) -> Tables:
    """For many components, where only they differ from draw to draw, and by far less than their sampled damage does.

    The sum of so many costs is near to lognormal, so moments serve. Total losses are the same in every draw, so the
    draws meet only a few earthquakes, picked by what their repairs add to the loss.
    """
    draws = plan.epistemic
    size = batches * _CANDIDATES
    quakes = draw_earthquakes(building.demands, plan.intensities, plan.for_epistemic, size, rng, batches)
    middle = draws.pick(np.full((1, 1), 0.5))[0]
    typical = draws.realisations(building, quakes.im, quakes.normals, middle)
    outcomes = building.outcomes(typical)
    rates = draws.rates(quakes.rates, quakes.rate, chosen)
    weight = np.broadcast_to(rates * quakes.weight / _CANDIDATES, (len(chosen), size))
    repaired, irreparable, collapse = (weight * outcome for outcome in outcomes)

    # A rough cost is enough to pick by: that of some earthquakes, carried to those of like severity.
    severity = building.demands.log_values(quakes.im, quakes.normals).sum(axis=0)
    priced = np.argsort(severity, kind="stable")[_PRICED_EVERY - 1 :: _PRICED_EVERY]
    cost = repair_moments(building, draws.realisations(building, quakes.im[priced], quakes.normals[priced], middle))
    rough_cost = np.interp(severity, severity[priced], cost.mean[0])
    worth = quakes.weight * quakes.rate * outcomes.repaired[0] * rough_cost + 1e-300
    worth += _EVEN_SHARE * worth.mean()
    picked, stands_for = _picked(severity.reshape(batches, -1), worth.reshape(batches, -1), rng)

    realisations = draws.realisations(building, quakes.im[picked], quakes.normals[picked], chosen[:, None])
    moments = repair_moments(building, realisations)
    paid = repaired[:, picked] * stands_for * moments.mean / np.maximum(moments.raw_mean, 1e-300)
    return _added_up(building, [paid * part.mean for part in moments.components], irreparable, collapse, batches)


def _picked(severity: Array, worth: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Even steps through the worth of each batch, in order of severity; and how many earthquakes each stands for."""
    picked, stands_for = [], []
    orders = np.argsort(severity, kind="stable")
    for batch, (order, own) in enumerate(zip(orders, worth, strict=True)):
        steps = (np.arange(_PICKED) + rng.random()) / _PICKED * own.sum()
        at = order[np.searchsorted(np.cumsum(own[order])[:-1], steps)]
        picked.append(batch * len(own) + at)
        stands_for.append(own.sum() / own[at] / _PICKED)
    return np.concatenate(picked), np.concatenate(stands_for)


@dataclass(frozen=True)
class ConditionalMeans:
    tables: Tables
    chosen: Array  # from the ranked draws
    weight: Array  # these sum to 1
    split: Split
    population: float  # the effective number of epistemic draws that these were picked from

    def mean(self, table: Array) -> Array:
        return self.weight @ table.mean(axis=1)

    def correction(self, by_draw: LossByDraw, plan: SamplingPlan) -> Correction:
        return by_draw.correction(plan.epistemic, self.chosen, self.tables.standing.mean(axis=1), self.weight)


def _crossed(task: _Task, blocks: int, samples: int, done: dict[tuple[int, int], Tables]) -> ConditionalMeans:
    """Adds to `done` the tiles that it lacks."""
    numbers = range(samples // task.samples)
    tiles = [tile for tile in product(range(blocks), numbers) if tile not in done]
    done.update(zip(tiles, run_chunks(_tile, task, tiles, distribute=True), strict=True))
    fractiles = np.concatenate([task.fractiles(block) for block in range(blocks)])
    order = np.argsort(fractiles)

    def joined(field: int) -> Array:
        rows = []
        for block in range(blocks):
            rows.append(np.hstack([done[block, number][field] for number in numbers]))
        return np.concatenate(rows)[order]

    tables = Tables._make(map(joined, range(len(Tables._fields))))
    chosen, weight = task.plan.epistemic.pick(fractiles[order])
    weight /= weight.sum()
    draws, guide = task.plan.epistemic, None
    if draws.rough is not None:
        departures = draws.rough - draws.mass @ draws.rough
        guide = draws.rough[chosen] / np.sqrt(draws.mass @ departures**2)
    return ConditionalMeans(tables, chosen, weight, split(tables.loss, weight, guide), draws.effective_size)


def exceedance_curves(building: Building, plan: SamplingPlan, seed: int, thresholds: Array) -> ConditionalMeans:
    """Under enough draws for a band."""
    draws = _COSTLY_CURVE_DRAWS if building.is_costly_by_draw else _CURVE_DRAWS
    task = _Task(building, plan, thresholds, seed, draws // _CURVE_BLOCKS, _CURVE_TILE)
    return _crossed(task, _CURVE_BLOCKS, _FIRST_SAMPLES, {})


def epistemic_variance(building: Building, plan: SamplingPlan, seed: int) -> ConditionalMeans:
    """For the epistemic deviation, which a few well-chosen epistemic draws give if each meets enough samples."""
    task = _Task(building, plan, np.empty(0), seed, _BLOCK, _TILE)
    blocks, samples = 1, _FIRST_SAMPLES
    done: dict[tuple[int, int], Tables] = {}
    while True:
        found = _crossed(task, blocks, samples, done)
        pairs = blocks * _BLOCK * samples
        target = TARGET_ERROR * (1 if pairs < _MANY_PAIRS else 1.5)
        if found.split.error <= target or 2 * pairs > _MOST_PAIRS:
            return found
        if found.split.draw_error > found.split.sample_error:
            blocks *= 2
        else:
            samples *= 2
