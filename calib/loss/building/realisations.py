"""A batch of earthquakes at a building, and what a component costs in them.

Arrays end in (draws, samples). A draw is one joint draw of every model's parameters, which are
epistemic; a sample is one earthquake, which is aleatory. The building's own effects may go with either.
Whatever does not vary has length 1 there.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from calib.arrays import Array
from calib.exchange.pelicun_tables import Fragility
from calib.loss.building.demands import DemandSource
from calib.loss.building.stated import Shift
from calib.models.posterior import Posterior
from calib.parallel import stream

# Log demands 0.2 % apart. Looking a library curve up there is several times quicker than evaluating it.
DEMAND_STEP = 0.002
DEMAND_STEPS = np.arange(-14, 7, DEMAND_STEP)


def nearest_step(log_demand: Array) -> Array:
    position = (log_demand - DEMAND_STEPS[0]) / DEMAND_STEP
    return np.clip(np.rint(position), 0, len(DEMAND_STEPS) - 1).astype(np.intp)


@dataclass(frozen=True)
class Sharing:
    """Shares of a variance that belong to the whole structure and to a class (Baker and Cornell 2008, Eqs. 7-8)."""

    structure: float = 0.0
    of_class: float = 0.0

    @property
    def own(self) -> float:
        return max(1 - self.structure - self.of_class, 0.0)


class Units(NamedTuple):
    """So much of a component sees these demands."""

    demand_sources: tuple[DemandSource, ...]
    amount: float
    fragility: Fragility | None = None  # where its capacities differ from the component's


class Edges(NamedTuple):
    """What a damage model gives outside the range that it was fitted on."""

    low: Literal["ramp", "none", "extrapolated"] = "ramp"
    high: Literal["held", "extrapolated"] = "held"


@dataclass(frozen=True)
class Realisations:
    im: Array  # held within the levels that the demands are known at
    log_demand: Array  # (keys, samples), or (keys, draws, samples) where the demands are uncertain
    draws: Sequence[Posterior]  # for each of the building's models
    key: tuple[int, ...] = (0,)  # seeds the random numbers, which all epistemic draws have in common
    capacity: Sharing = Sharing()
    cost: Sharing = Sharing()
    crossed: bool = False  # every epistemic draw meets every sample
    timed: bool = False  # repair times are sampled too
    rough: bool = False  # only for ranking draws, where 1 % does not matter
    # A standard normal for each of the building's effects. With none, each unit draws its own, which keeps the means.
    effects: Sequence[Array] = ()
    site_im: Array | None = None  # not held, where that differs
    edges: Edges = field(default_factory=Edges)
    damage_dispersion: float = 1.0  # a factor, for the sensitivity table
    _seen: dict[Any, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.im)

    def rng(self, *purpose: int | str) -> np.random.Generator:
        return stream(self.key[0], *self.key[1:], *purpose)

    def log(self, demand_source: DemandSource) -> Array:
        if demand_source not in self._seen:
            greatest = self.log_demand[list(demand_source.columns)].max(axis=0)
            self._seen[demand_source] = greatest + np.log(demand_source.factor)
        return self._seen[demand_source]

    def factor(self, error: Shift) -> Array:
        """An epistemic error as a factor whose mean is one. Many prices share each."""
        if ("factor", error) not in self._seen:
            self._seen["factor", error] = np.exp(error.of(self.draws) - error.beta**2 / 2)
        return self._seen["factor", error]

    def step(self, demand_source: DemandSource) -> Array:
        if ("step", demand_source) not in self._seen:
            self._seen["step", demand_source] = nearest_step(self.log(demand_source))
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

    def correlated(self, own: Array, what: str, of_class: int) -> Array:
        """Such a variable, from the standard normal that an element draws for itself."""
        sharing: Sharing = getattr(self, what)
        if sharing.own == 1:
            return own
        return np.sqrt(sharing.own) * own + self.common(what, of_class)


@dataclass(frozen=True)
class Loadings:
    """The elements' covariances with a standard normal variable of their own."""

    total: Array
    squares: Array


@dataclass(frozen=True)
class Moments:
    """Of one component's cost, given the demands and the parameters."""

    by_story: dict[int | None, Array]  # the mean
    variance: Array  # were its elements independent
    capacity: Loadings
    cost: Loadings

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
