"""Draws the intensities and demands of a batch of earthquakes, with their weights."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from calib.arrays import Array
from calib.loss.building.demands import Demands
from calib.loss.simulation.sampling.demand_shifts import DemandShifts
from calib.loss.simulation.sampling.lattice import lattice

_EVEN_EFFECTS = 8  # so many of the building's effects lie on the lattice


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

    @property
    def is_stripe(self) -> bool:
        return len(self.im) == 1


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
    # What carries most of the variance lies on a lattice, the weightiest first.
    variables = shifts.directions.shape[2]
    effects = min(variables - demands.factors, _EVEN_EFFECTS)
    dimensions = effects + (3 if intensities.is_stripe else 4)
    even = list(lattice(size // batches, dimensions, batches, rng))
    for_intensity = np.zeros(size) if intensities.is_stripe else even.pop(0)
    cell = np.searchsorted(np.cumsum(intensities.chance)[:-1], for_intensity)
    first, part, draw, *for_effects = even
    normals = rng.standard_normal((size, variables))
    normals[:, 0] = ndtri(first)
    for column, fractile in enumerate(for_effects, demands.factors):
        normals[:, column] = ndtri(fractile)
    im = intensities.im[cell]
    rates = intensities.rates[:, cell] / intensities.chance[cell]
    normals, weight = shifts.apply(demands.nearest(im), normals, part)
    return Earthquakes(im, normals, weight, rates, intensities.weights @ rates, draw)
