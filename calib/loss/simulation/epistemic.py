"""Epistemic uncertainty: the same earthquakes in many worlds, each one draw of every model's parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.loss.building.building import Building
from calib.loss.simulation.repairs import repair
from calib.loss.simulation.sampling.earthquakes import draw_earthquakes
from calib.loss.simulation.sampling.pilot import Scheme
from calib.parallel import run_chunks, stream
from calib.reliability.variance import Split, split

# Worlds or batches double until the deviation's standard error is this small; after many tiles, half as much again.
TARGET_ERROR = 0.02
_BLOCK, _BATCH = 64, 256  # the worlds and samples of a tile
_FIRST_BATCHES, _MANY_TILES, _MOST_TILES = 12, 96, 1536


@dataclass(frozen=True)
class _Task:
    building: Building
    scheme: Scheme
    thresholds: Array
    seed: int

    def fractiles(self, block: int) -> Array:
        """Even steps through the pool. Each doubling of the blocks halves the steps."""
        offset = int(f"{block:016b}"[::-1], 2) / 2**16
        return (np.arange(_BLOCK) + (stream(self.seed, "steps").random() + offset) % 1) / _BLOCK


def _tile(task: _Task, tile: tuple[int, int]) -> dict[str, Any]:
    """One block of worlds with one batch of samples."""
    building, scheme, (block, batch) = task.building, task.scheme, tile
    key, worlds = (task.seed, 1, batch), scheme.pool.pick(task.fractiles(block))[0]
    rng = stream(*key, "earthquakes")
    quakes = draw_earthquakes(building.demands, scheme.exposure, scheme.for_worlds, _BATCH, rng)
    draws = scheme.pool.draws(building, worlds[:, None], rng, _BATCH)
    scene = building.scene(quakes.im, quakes.normals, draws, key=key, crossed=True)
    weight = np.broadcast_to(scheme.pool.rates(quakes, worlds) * quakes.weight / _BATCH, (_BLOCK, _BATCH))
    repairs = repair(building, scene, controlled=True)
    repaired, irreparable, collapse = (weight * fate for fate in building.fates(scene))
    replaced = (irreparable + collapse).sum(axis=1)
    found = {"loss": (repaired * repairs.steadied(repairs.whole)).sum(axis=1) + replaced * building.replacement_cost}
    parts = [(repaired * repairs.steadied(part)).sum(axis=1) for part in repairs.by_component]
    found["components"] = np.reshape(parts, (-1, _BLOCK)).T
    if len(task.thresholds):
        bins = len(task.thresholds) + 1
        passed = np.searchsorted(task.thresholds, repairs.total) + bins * np.arange(_BLOCK)[:, None]
        counts = np.bincount(passed.ravel(), repaired.ravel(), bins * _BLOCK).reshape(_BLOCK, bins)
        above = np.cumsum(counts[:, ::-1], axis=1)[:, -2::-1]
        found["exceedance"] = above + replaced[:, None] * (task.thresholds < building.replacement_cost)
    return found


@dataclass(frozen=True)
class Worlds:
    """Each table is (worlds, batches, ...)."""

    tables: dict[str, Array]
    chosen: Array  # from the pool
    weight: Array  # these sum to 1
    split: Split

    def mean(self, name: str) -> Array:
        return self.weight @ self.tables[name].mean(axis=1)


def _worlds(task: _Task, blocks: int, batches: int, done: dict[tuple[int, int], dict[str, Array]]) -> Worlds:
    """Adds to `done` the tiles that it lacks."""
    tiles = [(block, batch) for block in range(blocks) for batch in range(batches) if (block, batch) not in done]
    done.update(zip(tiles, run_chunks(_tile, task, tiles, distribute=True), strict=True))
    fractiles = np.concatenate([task.fractiles(block) for block in range(blocks)])
    order = np.argsort(fractiles)
    tables = {
        name: np.concatenate(
            [np.stack([done[block, batch][name] for batch in range(batches)], axis=1) for block in range(blocks)]
        )[order]
        for name in done[0, 0]
    }
    chosen, weight = task.scheme.pool.pick(fractiles[order])
    weight /= weight.sum()
    return Worlds(tables, chosen, weight, split(tables["loss"], weight))


def many_worlds(
    building: Building, scheme: Scheme, seed: int, worlds: int, samples: int, thresholds: Array | None = None
) -> Worlds:
    """For quantiles and regressions. Both sizes are powers of two; `thresholds` adds the exceedance curves."""
    task = _Task(building, scheme, np.empty(0) if thresholds is None else thresholds, seed)
    return _worlds(task, worlds // _BLOCK, samples // _BATCH, {})


def sample_worlds(building: Building, scheme: Scheme, seed: int, target: float = TARGET_ERROR) -> Worlds:
    """For the epistemic deviation, which a few well-chosen worlds give if each meets enough samples."""
    task, blocks, batches = _Task(building, scheme, np.empty(0), seed), 1, _FIRST_BATCHES
    done: dict[tuple[int, int], dict[str, Array]] = {}
    while True:
        worlds = _worlds(task, blocks, batches, done)
        if worlds.split.error <= target * (1 if len(done) < _MANY_TILES else 1.5) or 2 * len(done) > _MOST_TILES:
            return worlds
        if worlds.split.world_error > worlds.split.sample_error:
            blocks *= 2
        else:
            batches *= 2
