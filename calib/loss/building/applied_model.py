"""A fitted model as a building uses it: its inputs come from the demands."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from calib.arrays import Array
from calib.loss.building.realisations import Realisations
from calib.models.expressions import Expression
from calib.models.model import FittedModel


@dataclass(frozen=True)
class Response:
    """A model's T(y) at the inputs of some realisations."""

    inputs: dict[str, Any]
    damaged: Array | float  # 0 below the model's range
    beyond: Array | bool


@dataclass(frozen=True)
class AppliedModel:
    """A fitted model with what the building file gives for its inputs."""

    model: FittedModel
    index: int  # among the building's models
    constants: dict[str, Any]
    formulas: dict[str, Expression]

    def respond(self, variables: Mapping[str, Any], smooth: bool = False) -> Response:
        """Varying inputs are held within the range that the model was fitted on."""
        inputs = dict(self.constants)
        damaged: Array | float = 1.0
        beyond: Array | bool = False
        for name, formula in self.formulas.items():
            value = formula(variables)
            if name in self.model.ranges:
                least, greatest = self.model.ranges[name]
                slack = 1e-9 * max(abs(least), abs(greatest))
                ramp = expit((value - least) / (0.05 * abs(least))) if smooth and least else value >= least - slack
                damaged, beyond = damaged * ramp, beyond | (value > greatest + slack)
                value = np.clip(value, least, greatest)
            inputs[name] = value
        return Response(inputs, damaged, beyond)

    def location(self, realisations: Realisations, inputs: Mapping[str, Any], state: int = 0) -> Array:
        return self.model.equation.location(inputs, realisations.draws[self.index], state)

    def scatter(self, realisations: Realisations, inputs: Mapping[str, Any], state: int = 0) -> Array:
        return self.model.equation.scatter(inputs, realisations.draws[self.index], state)

    def transformed(self, realisations: Realisations, y: float) -> Array:
        return self.model.equation.transformed(y, realisations.draws[self.index])

    def response(self, realisations: Realisations, transformed: Array) -> Array:
        return self.model.equation.response(transformed, realisations.draws[self.index])

    def value(self, realisations: Realisations, inputs: Mapping[str, Any], error: Array) -> Array:
        """y for this ε. Neither damage nor a price can be negative."""
        transformed = self.location(realisations, inputs) + self.scatter(realisations, inputs) * error
        return np.maximum(self.response(realisations, transformed), 0)

    def scores(self, realisations: Realisations, variables: Mapping[str, Any], log_demand: Array) -> list[Array]:
        """For each state of a fragility, the ε under which it is reached."""
        inputs = self.respond(variables).inputs
        return [
            (log_demand - self.location(realisations, inputs, state))
            / (self.scatter(realisations, inputs, state) * realisations.damage_dispersion)
            for state in range(len(self.model.equation.states))
        ]
