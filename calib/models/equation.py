"""A model's equation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.models.expressions import Expression, parse
from calib.models.transforms import TRANSFORMS


@dataclass(frozen=True)
class Equation:
    """T(y) = T(d(x)) + Σ θ h(x). A fragility's θ starts with one constant for each state."""

    transform: str
    terms: dict[str, str]  # as typed, to the expression that it stands for
    deterministic: str | None = None
    states: tuple[str, ...] = ()
    floor: float | None = None

    @property
    def coefficients(self) -> list[str]:
        constants = ["1"] if len(self.states) == 1 else [f"1[{state}]" for state in self.states]
        return constants + list(self.terms)

    @property
    def expressions(self) -> list[Expression]:
        return [parse(text) for text in (*self.terms.values(), self.deterministic) if text is not None]

    @property
    def inputs(self) -> list[str]:
        return list(dict.fromkeys(name for expression in self.expressions for name in expression.names))

    @property
    def text_inputs(self) -> set[str]:
        return {name for expression in self.expressions for name in expression.text_names}

    def offset(self, columns: Mapping[str, Any]) -> Array:
        if self.deterministic is None:
            return np.zeros(())
        return TRANSFORMS[self.transform](parse(self.deterministic)(columns))

    def explanatory(self, columns: Mapping[str, Any], rows: int) -> Array:
        """The functions h, (rows, terms)."""
        values = [np.broadcast_to(parse(text)(columns), rows) for text in self.terms.values()]
        return np.column_stack(values) if values else np.empty((rows, 0))

    def location(self, columns: Mapping[str, Any], theta: Array, state: int = 0) -> Array:
        """The mean of T(y). The columns broadcast against all but the last axis of `theta`."""
        total = self.offset(columns) + (theta[..., state] if self.states else np.zeros(theta.shape[:-1]))
        # Terms of few values go first, so that the sum grows to full size as late as it can.
        values = [(parse(text)(columns), i) for i, text in enumerate(self.terms.values(), len(self.states))]
        for value, i in sorted(values, key=lambda pair: pair[0].size):
            total = total + theta[..., i] * value
        return total

    def response(self, transformed: Array) -> Array:
        """Back to the units of y. A response with a floor is not predicted below zero."""
        y = TRANSFORMS[self.transform].inverse(transformed)
        return y if self.floor is None else np.maximum(y, min(self.floor, 0.0))
