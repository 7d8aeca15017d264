"""Draws the intensities and demands of a batch of earthquakes, with their weights."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from calib.arrays import Array
from calib.loss.building.demands import Demands
from calib.loss.simulation.sampling.demand_shifts import DemandShifts

# Multiples of these, taken modulo 1, fill a cube evenly.
_STRIDES = np.array([(np.sqrt(5) - 1) / 2, np.sqrt(2) - 1, np.sqrt(3) - 1])
_EFFECT_STRIDES = np.sqrt([7, 11, 13, 19]) % 1


@dataclass(frozen=True)
class IntensityRates:
    """Intensities with their rates (a single stripe has the rate 1), and how often to sample each."""

    im: Array
    rates: Array  # (hazard branches, intensities)
    weights: Array  # of the branches
    chance: Array

    @classmethod
    def stripes(cls, im: Array) -> "IntensityRates":
        even = np.full(len(im), 1 / len(im))
        return cls(im, even[None], np.ones(1), even)


@dataclass(frozen=True)
class Earthquakes:
    """The mean of rate × weight × a sample's loss estimates the expected loss."""

    im: Array
    normals: Array  # (samples, factors of the demands and then the building's effects)
    weight: Array  # for the shift of the demands
    rates: Array  # (hazard branches, samples)
    rate: Array  # of the mean hazard
    fractile: Array  # spread evenly among the rest, for picking each sample's epistemic draw


def draw_earthquakes(
    demands: Demands,
    intensities: IntensityRates,
    shifts: DemandShifts,
    size: int,
    rng: np.random.Generator,
    batches: int = 1,
) -> Earthquakes:
    """The samples come in equal, independent `batches`, one after the other."""
    # What carries most of the variance lies on a shifted lattice.
    each = size // batches
    steps, shift = np.arange(size) % each, rng.random((3, batches)).repeat(each, axis=1)
    even = (steps + rng.random(size)) / each
    first, part, draw = (steps * _STRIDES[:, None] + shift) % 1
    if len(intensities.im) == 1:
        cell, first, part = np.zeros(size, dtype=int), even, first
    else:
        cell = np.searchsorted(np.cumsum(intensities.chance)[:-1], even)
    normals = rng.standard_normal((size, shifts.directions.shape[2]))
    normals[:, 0] = ndtri(first)
    for column, stride in zip(normals.T[demands.factors :], _EFFECT_STRIDES, strict=False):
        column[:] = ndtri((steps * stride + rng.random(batches).repeat(each)) % 1)
    im = intensities.im[cell]
    rates = intensities.rates[:, cell] / intensities.chance[cell]
    return Earthquakes(im, *shifts.apply(demands.nearest(im), normals, part), rates, intensities.weights @ rates, draw)
