"""An observation of any form, as a weighted interval on T(y)."""

from dataclasses import dataclass, fields

import numpy as np

from calib.arrays import Array


@dataclass(frozen=True)
class Intervals:
    """`lower` bounds T(y) of `lower_state` and `upper` that of `upper_state`. Equal bounds are exact.

    Under Box-Cox they bound y itself.
    """

    record: Array
    lower: Array
    upper: Array
    weight: Array
    lower_state: Array
    upper_state: Array
    single_look: Array  # a pass, a fail or a state seen once, at a demand chosen beforehand

    def __len__(self) -> int:
        return len(self.record)

    @property
    def exact(self) -> Array:
        return (self.lower == self.upper) & (self.lower_state == self.upper_state)

    def take(self, which: Array) -> "Intervals":
        return Intervals(*(getattr(self, field.name)[which] for field in fields(self)))


def make_intervals(
    record: Array,
    lower: Array | float,
    upper: Array | float,
    weight: Array | float = 1.0,
    state: Array | int = 0,
    single_look: bool = False,
) -> Intervals:
    return Intervals(*np.broadcast_arrays(record, lower, upper, weight, state, state, single_look))


def join_intervals(parts: list[Intervals]) -> Intervals:
    joined = []
    for field in fields(Intervals):
        joined.append(np.concatenate([getattr(part, field.name) for part in parts]))
    return Intervals(*joined)


def no_intervals() -> Intervals:
    return make_intervals(np.empty(0, dtype=int), 0.0, 0.0)
