"""One batch of earthquakes at a building, and how a fitted model is evaluated in it.

Arrays end in (draws, samples). An epistemic draw is one joint draw of every model's parameters, which are
epistemic; a sample is one earthquake, which is aleatory. Whatever does not vary has length 1 there.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import expit

from calib.arrays import Array
from calib.loss.building.demands import DemandSource
from calib.models.expressions import Expression
from calib.models.model import FittedModel, Posterior
from calib.parallel import stream

# Log demands 0.2 % apart. Looking a library curve up there is several times quicker than evaluating it.
DEMAND_STEPS = np.arange(-14, 7, 0.002)


@dataclass(frozen=True)
class Sharing:
    """Shares of a variance that belong to the whole structure and to a class (Baker and Cornell 2008, Eqs. 7-8)."""

    structure: float = 0.0
    of_class: float = 0.0

    @property
    def own(self) -> float:
        return max(1 - self.structure - self.of_class, 0.0)


@dataclass(frozen=True)
class Realisations:
    im: Array
    log_demand: Array  # (keys, samples)
    draws: Sequence[Posterior]  # for each of the building's models
    key: tuple[int, ...] = (0,)  # seeds the random numbers, which all epistemic draws have in common
    capacity: Sharing = Sharing()
    cost: Sharing = Sharing()
    crossed: bool = False  # every epistemic draw meets every sample
    smooth: bool = False  # for a search by gradients
    damage_dispersion: float = 1.0  # a factor, for the sensitivity table
    _seen: dict[Any, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.im)

    def rng(self, *purpose: int | str) -> np.random.Generator:
        return stream(self.key[0], *self.key[1:], *purpose)

    def log(self, demand_source: DemandSource) -> Array:
        if demand_source not in self._seen:
            self._seen[demand_source] = self.log_demand[list(demand_source.columns)].max(axis=0) + np.log(
                demand_source.factor
            )
        return self._seen[demand_source]

    def step(self, demand_source: DemandSource) -> Array:
        """The nearest of `DEMAND_STEPS`."""
        if ("step", demand_source) not in self._seen:
            position = (self.log(demand_source) - DEMAND_STEPS[0]) / (DEMAND_STEPS[1] - DEMAND_STEPS[0])
            self._seen["step", demand_source] = np.clip(np.rint(position), 0, len(DEMAND_STEPS) - 1).astype(np.intp)
        return self._seen["step", demand_source]

    def variables(self, demand_sources: Mapping[str, DemandSource]) -> dict[str, Any]:
        return {"im": self.im} | {
            name: np.exp(self.log(demand_source)) for name, demand_source in demand_sources.items()
        }

    def common(self, what: str, of_class: int) -> Array | float:
        """The part of a standard normal `capacity` or `cost` variable that elements of a class have in common."""
        sharing: Sharing = getattr(self, what)
        total: Array | float = 0.0
        for share, owner in ((sharing.structure, (what,)), (sharing.of_class, (what, of_class))):
            if share:
                if owner not in self._seen:
                    self._seen[owner] = self.rng(*owner).standard_normal(len(self))
                total = total + np.sqrt(share) * self._seen[owner]
        return total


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
        return self.model.equation.location(inputs, realisations.draws[self.index].theta, state)

    def scatter(self, realisations: Realisations, state: int = 0) -> Array:
        return realisations.draws[self.index].scatter(state)

    def value(self, realisations: Realisations, inputs: Mapping[str, Any], error: Array) -> Array:
        """y for this ε. Neither damage nor a price can be negative."""
        return np.maximum(
            self.model.equation.response(self.location(realisations, inputs) + self.scatter(realisations) * error), 0
        )

    def scores(self, realisations: Realisations, variables: Mapping[str, Any], log_demand: Array) -> list[Array]:
        """For each state of a fragility, the ε under which it is reached."""
        inputs = self.respond(variables).inputs
        return [
            (log_demand - self.location(realisations, inputs, state))
            / (self.scatter(realisations, state) * realisations.damage_dispersion)
            for state in range(len(self.model.equation.states))
        ]


@dataclass(frozen=True)
class Moments:
    """Of one component's cost, given the demands and the parameters."""

    by_story: dict[int | None, Array]  # the mean
    variance: Array  # were its elements independent
    # Each element's covariance with its own standard normal capacity and cost: their sums, and sums of squares.
    capacity: tuple[Array, Array]
    cost: tuple[Array, Array]

    @property
    def mean(self) -> Array:
        return sum(self.by_story.values())  # type: ignore[return-value]


@dataclass(frozen=True)
class SampledCost:
    """A cost before surge and the cap, and its excess: how far it lies above its mean, given demands and parameters."""

    cost: Any = 0.0
    excess: Any = 0.0

    def __add__(self, other: "SampledCost") -> "SampledCost":
        return SampledCost(self.cost + other.cost, self.excess + other.excess)


@dataclass(frozen=True)
class Outcome:
    """What one component costs in some realisations."""

    by_story: dict[int | None, Array]
    time: Array | float = 0.0
    beyond: SampledCost = SampledCost()  # cost that arose above the range of its model
    # For a control variate: the moments, and by story a figure that follows the cost and has a mean of exactly zero.
    expected: Moments | None = None
    excess: dict[int | None, Array] = field(default_factory=dict)
