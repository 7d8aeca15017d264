"""A fitted model as a building uses it: its inputs come from the demands."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from calib.arrays import Array
from calib.loss.building.realisations import Edges, Realisations
from calib.models.expressions import Expression
from calib.models.model import FittedModel
from calib.models.normal_response import NormalResponse


@dataclass(frozen=True)
class Response:
    """A model's inputs in some realisations."""

    inputs: dict[str, Any]
    ramp: Array | float  # the factor on damage, which is under 1 below the model's range
    beyond: Array | bool


class KnownLevels(NamedTuple):
    """The fitted effects of some levels, added up: a part that goes with the parameters, and what is left."""

    groups: tuple[int, ...]
    column: int  # of θ, in the building's copy of the model, that holds the first part
    loadings: dict[int, float]  # of the rest, on the building's effects


@dataclass(frozen=True)
class AppliedModel:
    """A fitted model with what the building file gives for its inputs."""

    model: FittedModel
    index: int  # among the building's models
    constants: dict[str, Any]
    formulas: dict[str, Expression]
    shared: dict[int, int] = field(default_factory=dict)  # for each group that is drawn once, the building's effect
    known: KnownLevels | None = None

    def respond(self, variables: Mapping[str, Any], edges: Edges | None = None) -> Response:
        """Varying inputs are held within the range that the model was fitted on, unless `edges` say otherwise."""
        inputs = dict(self.constants)
        low, high = edges or Edges()
        ramp: Array | float = 1.0
        beyond: Array | bool = False
        for name, formula in self.formulas.items():
            value = formula(variables)
            if name in self.model.ranges:
                least, greatest = self.model.ranges[name]
                slack = 1e-9 * max(abs(least), abs(greatest))
                beyond = beyond | (value > greatest + slack)
                if low == "ramp":
                    # To nothing at zero. An input whose range passes zero has no such point, and takes a tenth of it.
                    width = least if least > 0 else max(0.1 * (greatest - least), 1e-100)
                    ramp = ramp * np.clip(1 - (least - value) / width, 0, 1)
                elif low == "none":
                    ramp = ramp * (value >= least - slack)
                if low != "extrapolated":
                    value = np.maximum(value, least)
                if high == "held":
                    value = np.minimum(value, greatest)
            inputs[name] = value
        return Response(inputs, ramp, beyond)

    def own_effect(self, realisations: Realisations) -> Any:
        """This building's departure from the median of all programmes. A positive variable means more damage."""
        draws = realisations.draws[self.index]
        total: Any = 0.0
        if realisations.effects:
            sizes: dict[int, Any] = {at: draws.tau[..., group] for group, at in self.shared.items()}
            sizes |= self._loadings
            for at, size in sizes.items():
                total = total + size * realisations.effects[at]
        return (-total if self.model.is_fragility else total) + (
            draws.theta[..., self.known.column] if self.known else 0.0
        )

    @property
    def drawn_once(self) -> list[int]:
        return [*(self.known.groups if self.known else ()), *self.shared]

    @property
    def _loadings(self) -> dict[int, float]:
        return self.known.loadings if self.known else {}

    def normal(self, realisations: Realisations, inputs: Mapping[str, Any], state: int = 0) -> NormalResponse:
        """Its scale is that of what each unit draws for itself."""
        draws = realisations.draws[self.index]
        effect = self.own_effect(realisations) if self.shared or self.known else None
        drawn, left = self.drawn_once, None
        if not realisations.effects:
            # The building's own effects are not drawn, so they stay in each unit's scatter.
            drawn = [at for at in drawn if at not in self.shared]
            if self.known:
                left = sum(size**2 for size in self._loadings.values())
        if drawn:
            draws = replace(draws, tau=np.delete(draws.tau, drawn, axis=-1))
        equation = self.model.equation
        return NormalResponse(equation, draws, *equation.normal(inputs, draws, state, effect, left))

    def scores(self, realisations: Realisations, variables: Mapping[str, Any], log_demand: Array) -> list[Array]:
        """For each state of a fragility, the ε under which it is reached."""
        inputs = self.respond(variables).inputs
        states = range(len(self.model.equation.states))
        capacities = (self.normal(realisations, inputs, state) for state in states)
        return [(log_demand - own.location) / (own.scale * realisations.damage_dispersion) for own in capacities]
