"""A FEMA P-58 or Hazus component: blocks in damage states, priced as pelicun prices them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from calib.arrays import LOG_ROOT_2PI, Array, tabled_ndtr
from calib.exchange.pelicun_tables import Fragility, UnitCost
from calib.loss.building.applied_model import AppliedModel
from calib.loss.building.block_counts import count_reaching
from calib.loss.building.demands import DemandSource
from calib.loss.building.economy import Economy, at_quantity
from calib.loss.building.realisations import DEMAND_STEP, DEMAND_STEPS, Loadings, Moments, Outcome, Realisations, Units
from calib.loss.building.scatter import price_error, scatter, scatter_moments
from calib.loss.building.stated import Shift


@dataclass(frozen=True)
class BlockGroup:
    """The blocks of one component at one location, in one direction."""

    story: int
    demand_source: DemandSource
    blocks: int
    quantity: UnitCost  # in the units that are priced; it may scatter as a cost does
    fragility: Fragility | None = None  # where its capacities differ from the component's


class _Priced(NamedTuple):
    cost: Array  # (groups, draws, samples)
    control: Array  # the same damage at the unit costs that the moments assume
    time: Array  # of all the groups


@dataclass(frozen=True)
class LibraryComponent:
    name: str
    of_class: int
    fragility: Fragility
    groups: tuple[BlockGroup, ...]
    costs: tuple[UnitCost, ...]  # for each damage state
    times: tuple[UnitCost, ...]
    use: AppliedModel | None = None  # a fitted model in place of the first limit states
    log_unit: float = 0.0  # of that model's demand
    economy: Economy = field(default_factory=Economy)
    collapses: bool = False  # any block in the last damage state brings the building down
    capacity_error: Shift | None = None  # of the library's curves, whose dispersions are then the random part alone
    cost_model: int | None = None  # the variable for the prices' error

    is_stepped = True

    @property
    def sees_intensity(self) -> bool:
        return bool(self.use and self.use.formulas)

    @property
    def models(self) -> set[int]:
        found = {self.use.index} if self.use else set()
        if self.capacity_error:
            found.add(self.capacity_error.model)
        return found if self.cost_model is None else found | {self.cost_model}

    @property
    def has_library_curves(self) -> bool:
        return self.use is None or len(self.use.model.equation.states) < len(self.fragility.medians)

    @property
    def has_time(self) -> bool:
        return bool(self.times)

    @property
    def demand_sources(self) -> list[DemandSource]:
        return [group.demand_source for group in self.groups]

    @property
    def units(self) -> list[Units]:
        return [Units((group.demand_source,), group.quantity.values[0], group.fragility) for group in self.groups]

    def reached(self, realisations: Realisations, units: Units) -> Array:
        """A block's chance of each damage state or a higher one."""
        log_demand = np.atleast_2d(realisations.log(units.demand_sources[0]))
        cdf = tabled_ndtr if realisations.rough else ndtr
        scores = self._scores(realisations, log_demand, units.fragility)
        return self._standing([cdf(z) for z in scores])

    def cost_if_alike(self, realisations: Realisations, units: Units) -> tuple[Array, Any]:
        """The mean cost of the whole component, were all of it like these units. Its variance is left out."""
        reached = self.reached(realisations, units)
        whole = sum(group.quantity.values[0] for group in self.groups)
        pool = whole
        if not self.economy.across_stories:
            pool = whole / len(set(self._stories))
        cost: Any = 0.0
        for state, price in enumerate(self.costs):
            here = reached[state]
            if state + 1 < len(reached):
                here = here - reached[state + 1]
            share = self.economy.counted(here, reached[0])
            size = whole * scatter_moments(price)[0] * price_error(price, self.cost_model, realisations)
            cost = cost + here * at_quantity(price, np.asarray(pool * share)) * size
        return cost, 0.0

    def log_intact(self, realisations: Realisations) -> Array:
        """The log chance that no block costs anything."""
        chance = self._chance_of_each(self._group_scores(realisations))
        costly = chance[[any(price.values) for price in self.costs]].sum(axis=0)
        of_one_block = np.log1p(-np.minimum(costly, 1 - 1e-12))
        return np.tensordot([group.blocks for group in self.groups], of_one_block, 1)

    def collapse_probability(self, realisations: Realisations) -> Array:
        last = self._split([ndtr(z) for z in self._group_scores(realisations)])[-1]
        return 1 - ((1 - last) ** self._blocks).prod(axis=0)

    def _standing(self, by_limit_state: list[Array]) -> Array:
        """The chance of each damage state or a higher one, given that no block brought the building down."""
        chance = self._split(by_limit_state)
        if not self.collapses:
            return chance
        return (chance - chance[-1]) / np.maximum(1 - chance[-1], 1e-12)

    def _chance_of_each(self, scores: list[Array]) -> Array:
        """Of each damage state exactly."""
        at_least = self._standing([ndtr(z) for z in scores])
        return -np.diff(at_least, axis=0, append=0)

    @cached_property
    def _stories(self) -> list[int]:
        return [group.story for group in self.groups]

    @cached_property
    def _blocks(self) -> Array:
        """Of each group, (groups, 1, 1)."""
        return np.array([group.blocks for group in self.groups])[:, None, None]

    @cached_property
    def _quantities(self) -> Array:
        """Likewise, before their scatter."""
        return np.array([group.quantity.values[0] for group in self.groups])[:, None, None]

    def _group_scores(self, realisations: Realisations) -> list[Array]:
        logs = [np.atleast_2d(realisations.log(group.demand_source)) for group in self.groups]
        if not any(group.fragility for group in self.groups):
            return self._scores(realisations, np.stack(logs))
        each = []
        for log, group in zip(logs, self.groups, strict=True):
            each.append(self._scores(realisations, log, group.fragility))
        return [np.stack(np.broadcast_arrays(*state)) for state in zip(*each, strict=True)]

    def _scores(self, realisations: Realisations, log_demand: Array, own: Fragility | None = None) -> list[Array]:
        """Under the k-th, a block's one capacity draw exceeds limit state k or a higher one."""
        scores = self.use.scores(realisations, {"im": realisations.im}, log_demand - self.log_unit) if self.use else []
        if self.capacity_error and realisations.draws:
            log_demand = log_demand + self.capacity_error.of(realisations.draws)
        scores += [
            (own or self.fragility).score(state, log_demand) / realisations.damage_dispersion
            for state in range(len(scores), len(self.fragility.medians))
        ]
        for state in reversed(range(len(scores) - 1)):
            scores[state] = np.maximum(scores[state], scores[state + 1])
        return scores

    def _split(self, by_limit_state: list[Array]) -> Array:
        """From 'limit state k or higher' to 'damage state j or higher', by the weights."""
        parts = []
        for weights, here, higher in zip(self.fragility.weights, by_limit_state, [*by_limit_state[1:], 0], strict=True):
            parts.append(here)
            for tail in 1 - np.cumsum(weights[:-1]):
                parts.append(higher + (here - higher) * tail)
        return np.stack(np.broadcast_arrays(*parts))

    @cached_property
    def _table(self) -> Array | None:
        """The chances at each of `DEMAND_STEPS`, if all groups have the same smooth curves."""
        if (
            self.use
            or self.fragility.others
            or min(self.fragility.betas) < 0.05
            or any(g.fragility for g in self.groups)
        ):
            return None
        scores = self._scores(Realisations(np.ones(1), np.ones(1), ()), DEMAND_STEPS)
        return self._standing([ndtr(z) for z in scores]).astype(np.float32)

    @cached_property
    def _runs(self) -> list[tuple[int, list[int]]]:
        """The groups that have one number of blocks are drawn together."""
        runs: dict[int, list[int]] = {}
        for at, group in enumerate(self.groups):
            runs.setdefault(group.blocks, []).append(at)
        return list(runs.items())

    def _amounts(self, realisations: Realisations, rng: np.random.Generator) -> tuple[Array, Array]:
        """The quantity in each damage state, (states, groups, draws, samples), and each group's whole quantity."""
        if self._table is None or realisations.capacity.own < 1:
            scores = self._group_scores(realisations)
            if realisations.capacity.own < 1:
                common = realisations.common("capacity", self.of_class)
                own = max(np.sqrt(realisations.capacity.own), 1e-9)
                scores = [(z - common) / own for z in scores]
            chance = self._standing([tabled_ndtr(z) for z in scores]).astype(np.float32, copy=False)
        else:
            steps = np.stack([np.atleast_2d(realisations.step(own)) for own in self.demand_sources])
            if self.capacity_error:
                steps = steps + np.rint(self.capacity_error.of(realisations.draws) / DEMAND_STEP).astype(np.intp)
            chance = self._table.take(steps, axis=1, mode="clip")
        amount = np.empty(chance.shape, dtype=np.float32)
        for blocks, run in self._runs:
            amount[:, run] = count_reaching(chance[:, run], blocks, rng)
        amount[:-1] -= amount[1:]
        whole: Array = self._quantities.astype(np.float32)
        if any(group.quantity.dispersion for group in self.groups):
            whole = whole.repeat(len(realisations), axis=2)
        for at, group in enumerate(self.groups):
            if group.quantity.dispersion:
                whole[at] *= scatter(group.quantity, rng.standard_normal(len(realisations)), rng)
        amount *= whole / self._blocks.astype(np.float32)
        return amount, whole

    def simulate(self, realisations: Realisations, rng: np.random.Generator, controlled: bool = False) -> Outcome:
        # The moments only approximate economy of scale, so the excess is that of the same damage at their unit costs.
        expected, assumed = self._priced_moments(realisations) if controlled else (None, None)
        amount, whole = self._amounts(realisations, rng)
        pooled = self.economy.pooled(amount, whole, self._stories)
        price = self._price_crossed if realisations.crossed else self._price_damaged
        cost, control, time = price(realisations, rng, amount, pooled, assumed)
        excess = {}
        if expected:
            for story, sampled in self._by_story(control).items():
                excess[story] = sampled - expected.by_story[story]
        return Outcome(self._by_story(cost), time, expected=expected, excess=excess)

    def _price_crossed(
        self, realisations: Realisations, rng: np.random.Generator, amount: Array, pooled: Array, assumed: Array | None
    ) -> _Priced:
        """Every epistemic draw has the same scatter of prices."""
        cost = np.zeros(amount.shape[1:])
        control = np.zeros(amount.shape[1:])
        for state, (here, total) in enumerate(zip(amount, pooled, strict=True)):
            price = self.costs[state]
            error = rng.standard_normal((len(here), 1, len(realisations)), dtype=np.float32)
            scattered = here * scatter(price, realisations.correlated(error, "cost", self.of_class), rng)
            # A price may differ between the draws where the damage does not, so the sums can grow.
            cost = cost + scattered * self._unit_price(price, total, realisations)
            if assumed is not None:
                control = control + scattered * assumed[state]
        return _Priced(cost, control, np.zeros(amount.shape[2:]))

    def _price_damaged(
        self, realisations: Realisations, rng: np.random.Generator, amount: Array, pooled: Array, assumed: Array | None
    ) -> _Priced:
        """Prices are drawn only where a group has something in a state."""
        samples = len(realisations)
        cost = np.zeros(amount.shape[1:])
        control = np.zeros(amount.shape[1:])
        time = np.zeros(amount.shape[2:])
        common = np.broadcast_to(realisations.common("cost", self.of_class), samples)
        for state, (here, total) in enumerate(zip(amount, pooled, strict=True)):
            damaged = np.flatnonzero(here > 0)
            sample = damaged % samples
            pool = sample if len(total) == 1 else damaged
            quantity = here.take(damaged)
            error = rng.standard_normal(len(damaged), dtype=np.float32)
            if realisations.cost.own < 1:
                error = np.sqrt(realisations.cost.own) * error + common[sample]
            scattered = quantity * scatter(self.costs[state], error, rng)
            unit_cost = self._unit_price(self.costs[state], total, realisations).take(pool)
            np.add.at(cost.ravel(), damaged, np.multiply(scattered, unit_cost, dtype=float))
            if assumed is not None:
                np.add.at(control.ravel(), damaged, scattered * assumed[state].take(damaged))
            if self.times and realisations.timed:
                unit_time = self._unit_price(self.times[state], total, realisations).take(pool)
                days = quantity * scatter(self.times[state], error, rng) * unit_time
                time += np.bincount(sample, days, samples)
        return _Priced(cost, control, time)

    def _unit_price(self, price: UnitCost, quantity: Array, realisations: Realisations) -> Array:
        """Of a cost or a time, with its epistemic error."""
        return at_quantity(price, quantity) * price_error(price, self.cost_model, realisations)

    def _by_story(self, cost: Array) -> dict[int | None, Array]:
        by_story: dict[int | None, Any] = {}
        for group, own in zip(self.groups, cost, strict=True):
            by_story[group.story] = by_story.get(group.story, 0.0) + own
        return by_story

    def moments(self, realisations: Realisations) -> Moments:
        return self._priced_moments(realisations)[0]

    def _priced_moments(self, realisations: Realisations) -> tuple[Moments, Array]:
        """Baker and Cornell 2008, Eqs. 5-6, and the unit costs used: those at the quantity expected in each state."""
        scores = self._group_scores(realisations)
        p = self._chance_of_each(scores)
        blocks = self._blocks
        by_group = np.array([scatter_moments(group.quantity) for group in self.groups])
        size_mean, size_square = by_group.T[:, :, None, None]
        size = self._quantities * size_mean / blocks
        # A damaged block is priced among the quantity expected, given that it is itself in that state.
        counted = self.economy.counted(p, p.sum(axis=0))
        pooled = self.economy.pooled(p * size * blocks, size * blocks, self._stories)
        quantity = np.broadcast_to(pooled + size * (1 - counted), p.shape)
        by_price = np.array([scatter_moments(price) for price in self.costs])
        first, second = by_price.T[:, :, None, None, None]
        by_state = [self._unit_price(price, own, realisations) for price, own in zip(self.costs, quantity, strict=True)]
        unit_costs = np.stack(np.broadcast_arrays(*by_state))
        each = size * first * unit_costs
        mean = blocks * (p * each).sum(axis=0)
        by_cost = blocks * p * each * np.sqrt(np.maximum(second / first**2 - 1, 0))
        priced = (blocks * p * (1 - p) + (blocks * p) ** 2) * each**2 * (second / first**2 - 1)
        of_single_blocks = blocks * (p * each**2).sum(axis=0)
        square = of_single_blocks + mean**2 * (1 - 1 / blocks) + priced.sum(axis=0)
        variance = np.maximum(square * size_square / size_mean**2 - mean**2, 0).sum(axis=0)
        by_capacity = np.zeros((len(mean), 1, 1))
        if realisations.capacity.own < 1:
            at_least = self._split([np.exp(-0.5 * z**2 - LOG_ROOT_2PI) for z in scores])
            density = -np.diff(at_least, axis=0, append=0)
            by_capacity = (density * each).sum(axis=0)
        capacity = Loadings(
            total=(blocks * by_capacity).sum(axis=0),
            squares=(blocks * by_capacity**2).sum(axis=0),
        )
        cost = Loadings(by_cost.sum((0, 1)), (by_cost**2).sum((0, 1)))
        return Moments(self._by_story(mean), variance, capacity, cost), unit_costs
