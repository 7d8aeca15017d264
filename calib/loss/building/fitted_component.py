"""A component with a fitted model, unit by unit: damage, then repair action, then cost and time.

Talachian et al., Eqs. 4-6. A fragility's damage states are its repair actions.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from calib.arrays import LOG_ROOT_2PI, Array, antithetic_normals
from calib.loss.building.applied_model import AppliedModel
from calib.loss.building.demands import DemandSource
from calib.loss.building.prices import Lognormal, Modelled, Price
from calib.loss.building.realisations import Loadings, Moments, Outcome, Realisations, SampledCost, Units
from calib.models.expressions import Expression
from calib.models.normal_response import FINE, FINE_SINGLE, ROUGH, NormalResponse, Rule

# When epistemic draws are compared, this many stratified units stand for a greater number.
_STAND_INS = 24


@dataclass(frozen=True)
class Action:
    above: float  # the damage y beyond which it is taken
    unit_cost: Price | None = None  # for each unit of repair quantity
    cost: Price | None = None
    unit_time: Price | None = None
    time: Price | None = None

    @property
    def prices(self) -> list[Price]:
        return [own for own in (self.unit_cost, self.cost, self.unit_time, self.time) if own]


@dataclass(frozen=True)
class Place:
    story: int | None
    count: int
    demand_sources: dict[str, DemandSource]


class _Thresholds(NamedTuple):
    """A damage model's y; the factor on it; and the ε beyond which each action is taken."""

    damage: NormalResponse
    ramp: Array | float
    errors: list[Array]


class UnitMoments(NamedTuple):
    """Of one unit's cost: its mean, its mean square, and its covariances with the ε of damage and of price."""

    mean: Any = 0.0
    square: Any = 0.0
    by_capacity: Any = 0.0
    by_cost: Any = 0.0

    def plus(self, parts: Iterable[Any]) -> "UnitMoments":
        return UnitMoments(*(total + part for total, part in zip(self, parts, strict=True)))


@dataclass(frozen=True)
class FittedComponent:
    name: str
    of_class: int
    use: AppliedModel
    places: tuple[Place, ...]
    actions: tuple[Action, ...]
    scale: float
    demand: Expression | None  # a fragility's, in the unit of its model

    @property
    def is_stepped(self) -> bool:
        return self.demand is not None

    @property
    def has_time(self) -> bool:
        return any(action.time or action.unit_time for action in self.actions)

    @property
    def demand_sources(self) -> list[DemandSource]:
        return [source for place in self.places for source in place.demand_sources.values()]

    @property
    def prices(self) -> list[Price]:
        return [price for action in self.actions for price in action.prices]

    @property
    def models(self) -> set[int]:
        return {self.use.index}.union(*(price.models for price in self.prices))

    @property
    def greatest_cost(self) -> float:
        """Infinite, unless both the damage and its prices have an end."""

        def greatest(price: Price | None, amount: float) -> float:
            if price is None:
                return 0.0
            if isinstance(price, Lognormal) and price.is_fixed:
                return amount * price.median
            return np.inf

        quantity = self.scale * (self.use.model.equation.ceiling or np.inf)
        of_one = max(greatest(action.cost, 1.0) + greatest(action.unit_cost, quantity) for action in self.actions)
        return of_one * sum(place.count for place in self.places)

    @property
    def sees_intensity(self) -> bool:
        uses = [self.use, *(price.use for price in self.prices if isinstance(price, Modelled))]
        formulas = [self.demand, *(formula for use in uses for formula in use.formulas.values())]
        return any("im" in formula.names for formula in formulas if formula)

    def _scores(self, realisations: Realisations, variables: Mapping[str, Any]) -> list[Array]:
        """Under the k-th, ε takes the unit to state k or higher."""
        assert self.demand is not None
        log_demand = np.log(np.maximum(self.demand(variables), 1e-300))
        scores = self.use.scores(realisations, variables, log_demand)
        for state in reversed(range(len(scores) - 1)):
            scores[state] = np.maximum(scores[state], scores[state + 1])
        return scores

    def _errors(
        self, realisations: Realisations, rng: np.random.Generator, count: int
    ) -> Iterator[tuple[Array, Array, float]]:
        """Each unit's ε for damage and for price, some units at a time, and how many units each stands for."""
        stratified = realisations.crossed and count > _STAND_INS
        units = _STAND_INS if stratified else count
        step = 8 if realisations.crossed else max(100_000 // len(realisations), 1)
        prices_scatter = any(isinstance(price, Modelled) or price.beta for price in self.prices)
        for start in range(0, units, step):
            shape = (min(step, units - start), 1, len(realisations))
            damage = antithetic_normals(rng, shape)
            if stratified:
                damage = ndtri((start + np.arange(shape[0])[:, None, None] + ndtr(damage)) / units)
            price = antithetic_normals(rng, shape) if prices_scatter else np.zeros((1, 1, 1))
            yield (
                realisations.correlated(damage, "capacity", self.of_class),
                realisations.correlated(price, "cost", self.of_class),
                count / units,
            )

    def simulate(self, realisations: Realisations, rng: np.random.Generator, controlled: bool = False) -> Outcome:
        by_story: dict[int | None, Any] = {}
        time: Any = 0.0
        beyond: Any = 0.0
        mean_beyond: Any = 0.0
        of_units = self._unit_moments(realisations, FINE_SINGLE) if controlled else []
        for at, place in enumerate(self.places):
            # Stories often share one demand.
            if at == 0 or place.demand_sources != self.places[at - 1].demand_sources:
                variables = realisations.variables(place.demand_sources)
                response = self.use.respond(variables, realisations.edges)
                scores = self._scores(realisations, variables) if self.is_stepped else []
                damage = None if self.is_stepped else self.use.normal(realisations, response.inputs)
            for error, price_error, stands_for in self._errors(realisations, rng, place.count):
                if damage is None:
                    reached = [error < score for score in scores]
                else:
                    # ε is a capacity, as for a fragility: a strong unit is less damaged.
                    y = response.ramp * damage.at(-error, single=True)
                    reached = [y > action.above for action in self.actions]
                    variables |= {"damage": y, "quantity": self.scale * y}
                cost = stands_for * self._spent(realisations, variables, reached, price_error, "cost")
                by_story[place.story] = by_story.get(place.story, 0.0) + cost
                if realisations.timed:
                    time = time + stands_for * self._spent(realisations, variables, reached, price_error, "time")
                if not realisations.crossed:
                    beyond = beyond + cost * response.beyond
            if controlled and not realisations.crossed:
                mean_beyond = mean_beyond + place.count * of_units[at].mean * response.beyond
        if not controlled:
            return Outcome(by_story, time, SampledCost(beyond))
        expected = self._added_up(of_units)
        excess = {story: cost - expected.by_story[story] for story, cost in by_story.items()}
        return Outcome(by_story, time, SampledCost(beyond, beyond - mean_beyond), expected, excess)

    def _spent(
        self, realisations: Realisations, variables: dict[str, Any], reached: list[Array], error: Array, what: str
    ) -> Any:
        total: Any = 0.0
        for at, action in enumerate(self.actions):
            taken = reached[at] & ~reached[at + 1] if at + 1 < len(reached) else reached[at]
            if price := getattr(action, what):
                total = total + np.einsum("u...,u...->...", taken, price.value(realisations, variables, error))
            if price := getattr(action, f"unit_{what}"):
                quantity = variables["quantity"] if taken.all() else variables["quantity"] * taken
                total = total + np.einsum("u...,u...->...", quantity, price.value(realisations, variables, error))
        return total

    def moments(self, realisations: Realisations) -> Moments:
        return self._added_up(self._unit_moments(realisations, FINE))

    def _unit_moments(self, realisations: Realisations, rule: Rule) -> list[UnitMoments]:
        """For one unit in each place."""
        known: dict[tuple[DemandSource, ...], UnitMoments] = {}
        for units in self.units:
            if units.demand_sources not in known:
                known[units.demand_sources] = self._moments_of_one(realisations, units, rule)
        return [known[units.demand_sources] for units in self.units]

    def _moments_of_one(self, realisations: Realisations, units: Units, rule: Rule) -> UnitMoments:
        variables = self._variables(realisations, units)
        if self.is_stepped:
            return self._stepped_moments(realisations, variables)
        return self._smooth_moments(realisations, variables, ROUGH if realisations.rough else rule)

    def _added_up(self, of_units: list[UnitMoments]) -> Moments:
        by_story: dict[int | None, Any] = {}
        for place, unit in zip(self.places, of_units, strict=True):
            by_story[place.story] = by_story.get(place.story, 0.0) + place.count * unit.mean

        def total(parts: Iterable[Any]) -> Any:
            return sum(place.count * part for place, part in zip(self.places, parts, strict=True))

        return Moments(
            by_story,
            total(np.maximum(unit.square - unit.mean**2, 0) for unit in of_units),
            Loadings(total(unit.by_capacity for unit in of_units), total(unit.by_capacity**2 for unit in of_units)),
            Loadings(total(unit.by_cost for unit in of_units), total(unit.by_cost**2 for unit in of_units)),
        )

    def _stepped_moments(self, realisations: Realisations, variables: Mapping[str, Any]) -> UnitMoments:
        """Baker and Cornell 2008, Eqs. 5-6."""
        scores = [*self._scores(realisations, variables), np.array(-40.0)]
        chance = [ndtr(z) for z in scores]
        density = [np.exp(-0.5 * z**2 - LOG_ROOT_2PI) for z in scores]
        sums = UnitMoments()
        for at, action in enumerate(self.actions):
            assert action.cost is not None
            mean, square, covariance = action.cost.moments(realisations, variables)
            p = chance[at] - chance[at + 1]
            by_capacity = (density[at] - density[at + 1]) * mean
            sums = sums.plus(UnitMoments(p * mean, p * square, by_capacity, p * covariance))
        return sums

    def _thresholds(self, realisations: Realisations, variables: Mapping[str, Any]) -> _Thresholds:
        response = self.use.respond(variables, realisations.edges)
        damage = self.use.normal(realisations, response.inputs)
        damage = replace(damage, scale=damage.scale * realisations.damage_dispersion)
        ramp = np.maximum(response.ramp, 1e-100)
        errors = []
        for action in self.actions:
            error = damage.error_at(action.above / ramp if action.above else 0.0)
            if not np.all(response.ramp):
                error = np.where(response.ramp, error, np.inf)
            errors.append(error)
        return _Thresholds(damage, response.ramp, errors)

    @property
    def units(self) -> list[Units]:
        return [Units(tuple(place.demand_sources.values()), place.count) for place in self.places]

    def _variables(self, realisations: Realisations, units: Units) -> dict[str, Any]:
        return realisations.variables(dict(zip(self.places[0].demand_sources, units.demand_sources, strict=True)))

    def cost_if_alike(self, realisations: Realisations, units: Units) -> tuple[Array, Any]:
        """The mean and variance of the whole component's cost, were all of it like these units."""
        unit = self._moments_of_one(realisations, units, FINE_SINGLE)
        count = sum(p.count for p in self.places)
        return count * unit.mean, count * np.maximum(unit.square - unit.mean**2, 0)

    def log_intact(self, realisations: Realisations) -> Array:
        """The log chance that no unit needs repair."""
        total: Any = 0.0
        for units in self.units:
            damaged = np.minimum(self.reached(realisations, units)[0], 1 - 1e-12)
            total = total + units.amount * np.log1p(-damaged)
        return total

    def reached(self, realisations: Realisations, units: Units) -> Array:
        """A unit's chance of each state or a higher one. A damage model's states are its repair actions."""
        variables = self._variables(realisations, units)
        if self.is_stepped:
            return ndtr(np.stack(np.broadcast_arrays(*self._scores(realisations, variables))))
        errors = self._thresholds(realisations, variables).errors
        return ndtr(-np.stack(np.broadcast_arrays(*errors)))

    def _smooth_moments(self, realisations: Realisations, variables: Mapping[str, Any], rule: Rule) -> UnitMoments:
        """Quadrature over the range of ε that leads to each action."""
        damage, ramp, errors = self._thresholds(realisations, variables)
        sums = UnitMoments()
        for action, low, high in zip(self.actions, errors, [*errors[1:], np.inf], strict=True):
            if action.cost is None and isinstance(action.unit_cost, Lognormal):
                # The usual case, and several times quicker: the price does not depend on the damage.
                of_y = UnitMoments(*damage.moments_between(low, high, rule))
                first, second, covariance = action.unit_cost.moments(realisations, variables)
                size = self.scale * ramp
                mean = size * of_y.mean
                of_action = UnitMoments(
                    mean=first * mean,
                    square=second * size**2 * of_y.square,
                    by_capacity=first * size * of_y.by_capacity,
                    by_cost=covariance * mean,
                )
                sums = sums.plus(of_action)
                continue
            for error, weight, y in damage.nodes(low, high, rule):
                own = {**variables, "damage": ramp * y, "quantity": self.scale * ramp * y}
                mean = deviation = by_cost = 0.0
                for price, amount in ((action.unit_cost, own["quantity"]), (action.cost, 1.0)):
                    if price:
                        first, second, covariance = price.moments(realisations, own)
                        mean = mean + amount * first
                        by_cost = by_cost + amount * covariance
                        deviation = deviation + amount * np.sqrt(np.maximum(second - first**2, 0))
                parts = UnitMoments(mean, mean**2 + deviation**2, mean * error, by_cost)
                sums = sums.plus((weight * part).sum(axis=0) for part in parts)
        return sums
