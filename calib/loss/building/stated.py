"""Epistemic uncertainty that a building file states (Baker and Cornell 2008, sections 4.2 and 4.3).

Each source is one standard normal variable. It stands among the building's models, so every method draws it.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from calib.arrays import Array
from calib.models.posterior import Posterior


class Shift(NamedTuple):
    """The error of a log median. Above zero it means more loss."""

    model: int  # the variable's place among the building's models
    beta: float

    def of(self, draws: Sequence[Posterior]) -> Array:
        return self.beta * draws[self.model].theta[..., 0]


class Stated(NamedTuple):
    kind: Literal["library", "cost", "structure"]
    worth: float = 0.0  # of a library class: so many tests would leave its median as uncertain
