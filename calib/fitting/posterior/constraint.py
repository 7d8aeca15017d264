"""`increasing` and `decreasing`: a prior that is zero wherever the median goes the wrong way."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.models.equation import Equation, by_row
from calib.models.expressions import parse
from calib.models.posterior import Posterior
from calib.models.trends import sweeps


@dataclass(frozen=True)
class Steps:
    """Small steps of one input, over which the median may not fall."""

    name: str
    inputs: dict[str, Array]  # at the start of every step, and then at its end

    def __len__(self) -> int:
        return len(self.inputs[self.name]) // 2

    def change(self, values: Any) -> Any:
        """Of something that was evaluated at the inputs."""
        return values[len(self) :] - values[: len(self)]


@dataclass(frozen=True)
class Constraint:
    equation: Equation
    steps: tuple[Steps, ...]

    @staticmethod
    def of(
        equation: Equation, columns: Mapping[str, Array], increasing: Sequence[str], decreasing: Sequence[str]
    ) -> "Constraint | None":
        steps = []
        for name in (name for name in (*increasing, *decreasing) if name in equation.inputs):
            swept = sweeps(equation, name, columns)
            grid = dict(zip(swept, np.broadcast_arrays(*swept.values()), strict=True))
            ends = (np.s_[:, :-1], np.s_[:, 1:])[:: 1 if name in increasing else -1]
            at_ends = {}
            for key, own in grid.items():
                at_ends[key] = np.concatenate([own[end].ravel() for end in ends])
            steps.append(Steps(name, at_ends))
        return Constraint(equation, tuple(steps)).on(equation)

    def on(self, equation: Equation) -> "Constraint | None":
        """None if the median no longer depends on any of the inputs."""
        texts = filter(None, (*equation.terms.values(), equation.deterministic))
        names = {name for text in texts for name in parse(text).names}
        steps = tuple(own for own in self.steps if own.name in names and len(own))
        return Constraint(equation, steps) if steps else None

    def slopes(self, posterior: Posterior) -> tuple[dict[int, Array], Array]:
        """The change of each column of x, and of T(d): (steps, draws). With θ, their sum may not be negative."""
        equation = self.equation
        draws = len(posterior) if equation.constants or equation.fits_power else 1

        def slope(function: Callable[[Mapping[str, Array]], Array]) -> Array:
            changes = []
            for own in self.steps:
                at_ends = np.broadcast_to(function(by_row(own.inputs)), (2 * len(own), draws))
                changes.append(own.change(at_ends))
            return np.vstack(changes)

        columns = {
            at: slope(lambda inputs, term=term: term(equation.with_constants(inputs, posterior)))  # type: ignore[misc]
            for at, term in enumerate(map(parse, equation.terms.values()), len(equation.states))
            if any(own.name in term.names for own in self.steps)
        }
        return columns, slope(lambda inputs: equation.offset(inputs, posterior))

    def holds(self, posterior: Posterior) -> Array:
        columns, offset = self.slopes(posterior)
        slope = sum((own * posterior.theta[:, at] for at, own in columns.items()), offset)
        return np.broadcast_to((slope >= 0).all(axis=0), len(posterior))


def require_factor_goes_one_way(
    equation: Equation,
    columns: Mapping[str, Array],
    increasing: Sequence[str],
    decreasing: Sequence[str],
    reference: Posterior,
) -> None:
    """A constraint holds the terms. With a factor that goes the same way, it holds the median too."""
    of_factor = parse(equation.factor or "1").names
    constrained = [name for name in (*increasing, *decreasing) if name in of_factor]
    for name in constrained:
        change = np.diff(equation.factor_at(sweeps(equation, name, columns), reference))
        if ((change if name in increasing else -change) < -1e-12).any():
            key = "increasing" if name in increasing else "decreasing"
            raise InputError(f"key '{key}': the factor goes the other way in '{name}', so the median cannot be held.")
