"""Draws earthquakes, and adds up what they cost a building."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from calib.arrays import Array
from calib.errors import InputError
from calib.loss.building import Building
from calib.loss.scene import Scene
from calib.models.model import Posterior
from calib.parallel import stream

_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Exposure:
    """Intensities with their rates (a single stripe has the rate 1), and how often to sample each."""

    im: Array
    rates: Array  # (hazard branches, intensities)
    weights: Array  # of the branches
    chance: Array

    @classmethod
    def stripes(cls, im: Array) -> "Exposure":
        even = np.full(len(im), 1 / len(im))
        return cls(im, even[None], np.ones(1), even)


def draw_scene(
    building: Building,
    exposure: Exposure,
    size: int,
    key: tuple[int, ...],
    worlds: Sequence[Posterior | None] | None,
    batches: int = 1,
) -> tuple[Scene, Array]:
    """A scene, and each sample's weight on each hazard branch. A model without worlds is drawn anew for each sample.

    The samples come in equal, independent `batches`, one after the other.
    """
    rng = stream(*key, "earthquakes")
    # Intensity and the demands' first factor carry most of the variance, so they lie on a shifted lattice.
    each = size // batches
    steps, shift = np.arange(size) % each, rng.random((2, batches)).repeat(each, axis=1)
    normals = rng.standard_normal((size, building.demands.factors))
    if len(exposure.im) == 1:
        cell, normals[:, 0] = np.zeros(size, dtype=int), ndtri((steps + rng.random(size)) / each)
    else:
        cell = np.searchsorted(np.cumsum(exposure.chance)[:-1], (steps + shift[0]) / each)
        normals[:, 0] = ndtri((steps * _GOLDEN + shift[1]) % 1)
    draws = [model.posterior.take(rng.integers(len(model.posterior), size=(1, size))) for model in building.models]
    if worlds is not None:
        draws = [own if given is None else given for own, given in zip(draws, worlds, strict=True)]
    scene = building.scene(exposure.im[cell], normals, draws, key=key, crossed=worlds is not None)
    return scene, exposure.rates[:, cell] / (size * exposure.chance[cell])


@dataclass(frozen=True)
class Repairs:
    """Costs if the building is repaired. The parts are before surge and the cap; `factor` applies both."""

    total: Array
    factor: Array
    by_component: list[Array]
    by_story: dict[int | None, Array]
    time: Array
    beyond: list[Any]


def repair(building: Building, scene: Scene) -> Repairs:
    by_story: dict[int | None, Any] = {}
    by_component, beyond = [], []
    total: Any = np.zeros((1, len(scene)))
    time = total
    for number, component in enumerate(building.components):
        outcome = component.simulate(scene, scene.rng(number))
        cost: Any = sum(outcome.by_story.values())
        if not np.isfinite(cost).all():
            raise InputError(
                f"the cost of '{component.name}' is not finite for some demands. Check its inputs and ranges."
            )
        by_component.append(cost)
        beyond.append(outcome.beyond)
        total, time = total + cost, time + outcome.time
        if not scene.crossed:
            for story, own in outcome.by_story.items():
                by_story[story] = by_story.get(story, 0.0) + own
    paid = total
    if building.surge:
        paid = total * building.surge.factor(scene, total, scene.rng("surge").standard_normal(len(scene)))
    paid = np.minimum(paid, building.replacement_cost)
    return Repairs(paid, paid / np.maximum(total, 1e-300), by_component, by_story, time, beyond)
