"""Samples how many of a group's blocks reach each damage state."""

import math
from typing import Any

import numpy as np

from calib.arrays import Array

_MANY_BLOCKS = 100  # beyond this, a chain of binomials is quicker than a draw for each block
_LEVELS = 2**15  # of a block's draw; one random word then serves four blocks
_COMPARED_AT_ONCE = 2_000_000


def count_reaching(chance: Array, blocks: int, rng: np.random.Generator) -> Array:
    """From a block's chance of each state or a higher one. Both are (states, groups, draws, samples).

    The epistemic draws share each block's capacity, so that their difference has little noise.
    """
    _, groups, draws, samples = chance.shape
    if blocks > _MANY_BLOCKS and draws == 1:
        return _by_binomials(chance, blocks, rng)
    # Rounding up or down at random keeps the chance exact, however far under one level it is.
    limit = (chance * _LEVELS + rng.random((groups, 1, samples), dtype=np.float32)).astype(np.uint16)
    counts = np.zeros(chance.shape, dtype=np.min_scalar_type(blocks))
    step = int(np.clip(_COMPARED_AT_ONCE // chance.size, 1, 255))
    for start in range(0, blocks, step):
        capacity = _random_levels(rng, (min(step, blocks - start), 1, groups, 1, samples))
        counts += (capacity < limit).view(np.uint8).sum(axis=0, dtype=np.uint8)
    return counts


def _random_levels(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    size = math.prod(shape)
    words = rng.bit_generator.random_raw(math.ceil(size / 4))
    return words.view(np.uint16)[:size].reshape(shape) & (_LEVELS - 1)


def _by_binomials(chance: Array, blocks: int, rng: np.random.Generator) -> Array:
    counts = np.empty(chance.shape, dtype=np.int64)
    left: Any = blocks
    before: Any = 1.0
    for state, here in enumerate(chance):
        left = rng.binomial(left, np.minimum(here / np.maximum(before, 1e-30), 1))
        counts[state] = left
        before = here
    return counts
