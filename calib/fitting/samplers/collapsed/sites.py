"""Normal stand-ins for bounds and intervals, by expectation propagation (Minka 2001).

They only shape the proposal: a poor one costs time, and adds no bias.
"""

from dataclasses import dataclass

import numpy as np

from calib.arrays import LOG_ROOT_2PI, Array, log_between


@dataclass(frozen=True)
class Sites:
    """With z the standard score of a point within the interval, its likelihood is taken as
    exp(−precision·(z + offset)²/2). An interval between two states has a second factor of that form, in its width."""

    share: Array  # where the point lies, from 0 at the lower end to 1 at the upper
    precision: Array
    offset: Array
    width_precision: Array
    width_offset: Array

    @classmethod
    def matching(cls, low: Array, high: Array, variance: Array, exact: Array) -> "Sites":
        """`low` and `high` are the ends' scores, and `variance` their own, as the other rows have them."""
        spread = np.sqrt(1 + variance)
        high = np.maximum(high, low + 1e-4)
        a = np.clip(low / spread, -1e3, 30)
        b = np.clip(high / spread, -30, 1e3)
        a, b = np.minimum(a, b - 1e-5), np.maximum(b, a + 1e-5)
        log_p = log_between(a, b)
        at_a, at_b = (np.exp(-0.5 * z**2 - LOG_ROOT_2PI - log_p) for z in (a, b))
        # The curvature of −log P in the two ends, parted into a shift of both and a change of width.
        upper = at_b * (b + at_b)
        lower = at_a * (at_a - a)
        mixed = -at_a * at_b
        information = np.clip(upper + lower + 2 * mixed, 1e-6, 1)
        slope = at_b - at_a
        if_closed = np.clip((upper + mixed) / information, 0, 1)
        share = np.select([np.isinf(low), np.isinf(high)], [1.0, 0.0], if_closed)
        width = np.maximum((upper * lower - mixed**2) / information, 1e-6)
        return cls(
            share=np.where(exact, 1.0, share),
            precision=np.where(exact, 1.0, information / (spread**2 - variance * information)),
            offset=np.where(exact, 0.0, -spread * (slope / information + between(a, b, share))),
            width_precision=width / spread**2,
            width_offset=-spread * ((at_b - slope * share) / width + b - a),
        )

    def toward(self, other: "Sites", width: Array) -> "Sites":
        """Most of the way, since a full step can overshoot. `width` is that of each interval's scores."""
        offset = self.offset + (self.share - other.share) * width
        mine, theirs = 0.3 * self.precision, 0.7 * other.precision
        offset = (mine * offset + theirs * other.offset) / (mine + theirs)
        return Sites(other.share, mine + theirs, offset, other.width_precision, other.width_offset)


def between(low: Array, high: Array, share: Array) -> Array:
    """An open end has no share."""
    return (1 - share) * np.where(share < 1, low, 0.0) + share * np.where(share > 0, high, 0.0)
