"""A fitted model: its equation, its posterior draws, and what is known of how it was fitted."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.models.expressions import Expression, parse
from calib.models.records import Records
from calib.models.transforms import TRANSFORMS
from calib.results.fit import FitSummary
from calib.tables.units import demand_code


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


@dataclass(frozen=True)
class Posterior:
    """Joint draws, chain after chain along the first axis."""

    theta: Array  # (draws, coefficients)
    sigma: Array  # (draws, 1), or (draws, states) where each state has its own
    tau: Array  # (draws, groups)
    state_correlation: Array | None = None  # between the states of one specimen
    chains: int = 4

    def __len__(self) -> int:
        return len(self.sigma)

    def scatter(self, state: int = 0) -> Array:
        """The deviation of T(y) for a new specimen of a new programme."""
        return np.sqrt(self.sigma[..., min(state, self.sigma.shape[-1] - 1)] ** 2 + (self.tau**2).sum(axis=-1))

    def take(self, which: Any) -> "Posterior":
        return Posterior(self.theta[which], self.sigma[which], self.tau[which], None, 1)

    def thinned(self, most: int) -> "Posterior":
        return self.take(slice(None, None, -(-len(self) // most)))

    def matrix(self) -> Array:
        extra = [] if self.state_correlation is None else [self.state_correlation]
        return np.column_stack([self.theta, self.sigma, self.tau, *extra])


@dataclass(frozen=True, kw_only=True)
class FittedModel:
    name: str
    equation: Equation
    posterior: Posterior
    groups: tuple[str, ...]
    ranges: dict[str, list]  # an input's least and greatest value, or the texts that it took
    spec: dict[str, Any]
    summary: FitSummary  # as `calib show --json` prints it
    records: Records = field(default_factory=Records)
    observations: dict[str, Array] = field(default_factory=dict)  # each interval, and its residual
    provenance: dict[str, Any] = field(default_factory=dict)

    @property
    def is_fragility(self) -> bool:
        return bool(self.equation.states)

    @property
    def demand_type(self) -> str | None:
        return demand_code(self.spec["demand_type"]) if "demand_type" in self.spec else None

    @property
    def period(self) -> float | None:
        """Of a demand such as SA(0.3), in seconds."""
        found = re.search(r"[(_|]\s*(\d+\.?\d*)", self.spec.get("demand_type", ""))
        return float(found[1]) if found else None

    @property
    def unit(self) -> str | None:
        return self.spec.get("unit")

    @property
    def parameter_names(self) -> list[str]:
        return parameter_names(self.equation, self.groups, self.posterior)

    def outside(self, name: str, values: Array) -> Array:
        """Which values of an input lie beyond what the model was fitted on."""
        if name not in self.ranges:
            return np.zeros(np.shape(values), dtype=bool)
        if name in self.equation.text_inputs:
            known = {str(text).casefold() for text in self.ranges[name]}
            return np.array([str(text).casefold() not in known for text in np.ravel(values)])
        least, greatest = self.ranges[name]
        slack = 1e-9 * max(abs(least), abs(greatest))
        return (values < least - slack) | (values > greatest + slack)

    def describe_range(self, name: str) -> str:
        known = self.ranges[name]
        return ", ".join(map(str, known)) if name in self.equation.text_inputs else f"{known[0]:g} to {known[1]:g}"


def parameter_names(equation: Equation, groups: tuple[str, ...], posterior: Posterior) -> list[str]:
    sigmas = ["sigma"] if posterior.sigma.shape[1] == 1 else [f"sigma[{state}]" for state in equation.states]
    extra = [] if posterior.state_correlation is None else ["state_correlation"]
    return [*equation.coefficients, *sigmas, *(f"tau[{group}]" for group in groups), *extra]
