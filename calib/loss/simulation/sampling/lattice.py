"""Points that fill a cube evenly: a randomly shifted rank-1 lattice, built component by component (Sloan et al. 2002).

SciPy's Sobol points would serve, but loading `scipy.stats` takes longer than sampling a small building.
"""

from functools import cache

import numpy as np

from calib.arrays import Array

_CANDIDATES = 100  # strides that are tried for each dimension
_IMPORTANCE, _DECAY = 0.2, 0.9  # of the first dimension, and of each over the one before
_EDGE = 1e-16  # keeps a point off the cube's faces, where a normal variable is infinite


def lattice(points: int, dimensions: int, batches: int, rng: np.random.Generator) -> Array:
    """(dimensions, batches × points). Each batch has its own shift, so the batches are independent."""
    shifted = _unshifted(points, dimensions)[:, None] + rng.random((dimensions, batches, 1))
    shifted -= np.floor(shifted)
    # Folding makes any function periodic, which is what a lattice integrates best (Hickernell 2002).
    folded = 1 - np.abs(2 * shifted - 1)
    return np.clip(folded, _EDGE, 1 - _EDGE).reshape(dimensions, -1)


@cache
def _unshifted(points: int, dimensions: int) -> Array:
    """Each dimension takes the stride that adds least to the worst-case error, given those before it."""
    steps = np.arange(points)
    strides = np.arange(1, points // 2 + 2)
    strides = strides[np.gcd(strides, points) == 1]
    strides = strides[:: -(-len(strides) // _CANDIDATES)]
    candidates = np.outer(strides, steps) % points / points
    kernel = 2 * np.pi**2 * (candidates**2 - candidates + 1 / 6)
    product = np.ones(points)
    chosen = []
    for dimension in range(dimensions):
        # Rounded, so that a tie falls the same way on every machine.
        best = int(np.argmin((kernel @ product / points).round(10)))
        product *= 1 + _IMPORTANCE * _DECAY**dimension * kernel[best]
        chosen.append(best)
    return candidates[chosen]
