"""Joint epistemic draws of several models. They were fitted apart, so their posteriors are independent."""

import math
from collections.abc import Collection

from calib.arrays import Array
from calib.models.posterior import Posterior
from calib.parallel import stream

_FEWEST, _MOST = 16_000, 200_000


def even_count(posteriors: Collection[Posterior], fewest: int = _FEWEST) -> int:
    """So many joint draws use each posterior's own equally often, and try enough pairings."""
    count = math.lcm(*map(len, posteriors))
    count = count if count <= _MOST else max(map(len, posteriors))
    return count * -(-fewest // count) if len(posteriors) > 1 else count


def paired_draws(posterior: Posterior, model: int, count: int, seed: int) -> Array:
    """Which of its draws the model with this number has in each of `count` joint draws."""
    order = stream(seed, "worlds", model).permutation(max(count, len(posterior)))
    return order[:count] % len(posterior)
