"""Economy of scale: which quantity sets a unit cost, and the cost at that quantity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib.arrays import Array
from calib.exchange.pelicun_tables import UnitCost


@dataclass(frozen=True)
class Economy:
    """What counts towards the quantity that sets a unit cost."""

    across_stories: bool = True
    across_states: bool = False
    undamaged: bool = False  # the whole quantity, damaged or not

    def counted(self, in_state: Array, damaged: Array) -> Array | float:
        """The share of the quantity that counts, from the shares in one state and in any."""
        if self.undamaged:
            return 1.0
        return damaged if self.across_states else in_state

    def pooled(self, amount: Array, whole: Array, stories: Sequence[int]) -> Array:
        """The quantity that sets each unit cost. The first two axes are the states and the groups."""
        if self.across_states or self.undamaged:
            counted = whole if self.undamaged else amount.sum(axis=0)
            amount = np.broadcast_to(counted, amount.shape)
        if self.across_stories:
            return amount.sum(axis=1, keepdims=True)
        return np.einsum("gh,sh...->sg...", np.equal.outer(stories, stories), amount)


def at_quantity(price: UnitCost, quantity: Array) -> Array:
    if len(price.values) != 2 or price.quantities[0] == price.quantities[1]:
        return np.interp(quantity, price.quantities, price.values)
    (high, low), (few, many) = price.values, price.quantities
    slope = (low - high) / (many - few)
    held = np.minimum(np.maximum(quantity, few), many)
    return high + (held - few) * slope
