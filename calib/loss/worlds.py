"""Epistemic uncertainty: the same earthquakes in many worlds, each one draw of every model's parameters."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.loss.building import Building
from calib.loss.hazard import Cells
from calib.loss.realisations import Exposure, draw_scene, repair
from calib.parallel import run_chunks, stream
from calib.reliability.variance import Split, split

# By default, worlds and batches are doubled until the deviation's standard error is this small.
TARGET_ERROR = 0.035
HAZARD = -1  # stands for the logic tree among the models' numbers
_BLOCK, _BATCH = 1024, 64
_MOST_BLOCKS, _MOST_BATCHES, _MOST_TILES = 4, 128, 128


def world_draws(building: Building, model: int, worlds: slice, seed: int) -> Array:
    """Which of a model's draws each world has. Models are paired at random, and no draw repeats before it must."""
    order = stream(seed, "worlds", model).permutation(len(building.models[model].posterior))
    return order[np.arange(worlds.start, worlds.stop) % len(order)]


@dataclass(frozen=True)
class _Task:
    building: Building
    exposure: Exposure
    varying: Collection[int]
    thresholds: Array | None
    seed: int


def _tile(task: _Task, tile: tuple[int, int]) -> dict[str, Any]:
    """One block of worlds with one batch of samples."""
    building, exposure, (block, batch) = task.building, task.exposure, tile
    worlds = slice(block * _BLOCK, (block + 1) * _BLOCK)
    draws = [
        model.posterior.take(world_draws(building, at, worlds, task.seed)[:, None]) if at in task.varying else None
        for at, model in enumerate(building.models)
    ]
    scene, by_branch = draw_scene(building, exposure, _BATCH, (task.seed, 1, batch), draws)
    weight = np.broadcast_to(exposure.weights @ by_branch, (_BLOCK, _BATCH))
    if HAZARD in task.varying:
        rng = stream(task.seed, "branches", block)
        fractile = (rng.permutation(_BLOCK) + rng.random()) / _BLOCK
        weight = by_branch[Cells(exposure.im, exposure.rates, exposure.weights).branch_at(fractile)]
    repairs = repair(building, scene)
    repaired = weight * building.fates(scene)[0]
    replaced = (weight - repaired).sum(axis=1)
    found = {"loss": (repaired * repairs.total).sum(axis=1) + replaced * building.replacement_cost}
    if task.thresholds is not None:
        scale = repaired * repairs.factor
        found["components"] = (
            np.array([(scale * cost).sum(axis=1) for cost in repairs.by_component]).reshape(-1, _BLOCK).T
        )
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
    split: Split

    @property
    def shape(self) -> tuple[int, int]:
        worlds, batches = self.tables["loss"].shape
        return worlds // _BLOCK, batches


def sample_worlds(
    building: Building,
    exposure: Exposure,
    varying: Collection[int],
    seed: int,
    thresholds: Array | None = None,
    shape: tuple[int, int] = (1, 8),
    grow: bool = True,
) -> Worlds:
    """Models that are not `varying` are averaged over. With `thresholds`, components and exceedance are kept too."""
    task = _Task(building, exposure, varying, thresholds, seed)
    done: dict[tuple[int, int], dict[str, Array]] = {}
    blocks, batches = shape
    while True:
        tiles = [(block, batch) for block in range(blocks) for batch in range(batches) if (block, batch) not in done]
        done.update(zip(tiles, run_chunks(_tile, task, tiles, distribute=True), strict=True))
        tables = {
            name: np.concatenate(
                [np.stack([done[block, batch][name] for batch in range(batches)], axis=1) for block in range(blocks)]
            )
            for name in done[0, 0]
        }
        found = split(tables["loss"])
        if not grow or found.error <= TARGET_ERROR or 2 * blocks * batches > _MOST_TILES:
            return Worlds(tables, found)
        if found.world_error > found.sample_error and blocks < _MOST_BLOCKS:
            blocks *= 2
        elif found.sample_error > TARGET_ERROR / 1.5 and batches < _MOST_BATCHES:
            batches *= 2
        else:
            return Worlds(tables, found)
