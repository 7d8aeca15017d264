"""A FEMA P-58 or Hazus component: blocks in damage states, priced as pelicun prices them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from calib.arrays import LOG_ROOT_2PI, Array
from calib.exchange.pelicun_tables import Fragility, UnitCost
from calib.loss.demands import Tap
from calib.loss.scene import Moments, Outcome, Scene, Use

# Up to this many blocks, a draw for each is quicker than a chain of binomials.
_FEW_BLOCKS = 16


@dataclass(frozen=True)
class Group:
    """The blocks of one component at one location, in one direction."""

    story: int
    tap: Tap
    blocks: int
    quantity: UnitCost  # in the units that are priced; it may scatter as a cost does


@dataclass(frozen=True)
class LibraryComponent:
    name: str
    of_class: int
    fragility: Fragility
    groups: tuple[Group, ...]
    costs: tuple[UnitCost, ...]  # for each damage state
    times: tuple[UnitCost, ...]
    use: Use | None = None  # a fitted model in place of the first limit states
    log_unit: float = 0.0  # of that model's demand

    is_stepped = True

    @property
    def has_time(self) -> bool:
        return bool(self.times)

    @property
    def taps(self) -> list[Tap]:
        return [group.tap for group in self.groups]

    def _scores(self, scene: Scene, log_demand: Array) -> list[Array]:
        """Under the k-th, a block's one capacity draw exceeds limit state k or a higher one."""
        scores = self.use.scores(scene, {"im": scene.im}, log_demand - self.log_unit) if self.use else []
        curves = list(zip(self.fragility.medians, self.fragility.betas, strict=True))[len(scores) :]
        scores += [(log_demand - np.log(median)) / (beta * scene.damage_dispersion) for median, beta in curves]
        for state in reversed(range(len(scores) - 1)):
            scores[state] = np.maximum(scores[state], scores[state + 1])
        return scores

    def _split(self, by_limit_state: list[Array]) -> Array:
        """From 'limit state k or higher' to 'damage state j or higher', by the weights."""
        parts = []
        for weights, here, higher in zip(self.fragility.weights, by_limit_state, [*by_limit_state[1:], 0], strict=True):
            parts += [here] + [higher + (here - higher) * tail for tail in 1 - np.cumsum(weights[:-1])]
        return np.stack(np.broadcast_arrays(*parts))

    def simulate(self, scene: Scene, rng: np.random.Generator) -> Outcome:
        common, own = scene.common("capacity", self.of_class), max(np.sqrt(scene.capacity.own), 1e-9)
        crossed = scene.crossed and self.use is not None
        chances: dict[Tap, Array] = {}
        amounts = []
        for group in self.groups:
            if group.tap not in chances:
                scores = self._scores(scene, scene.log(group.tap)[None])
                chances[group.tap] = self._split([ndtr(z if own == 1 else (z - common) / own) for z in scores])
            counts = _at_least(chances[group.tap], group.blocks, rng, crossed)
            counts[:-1] -= counts[1:]
            size: Any = group.quantity.values[0] / group.blocks
            if group.quantity.dispersion:
                size = size * _scatter(group.quantity, rng.standard_normal(len(scene)), rng)
            amounts.append(counts * size)
        amount = np.stack(amounts, axis=1)  # (states, groups, worlds, samples)

        cost, time = np.zeros(amount.shape[1:]), np.zeros(amount.shape[2:])
        common = np.broadcast_to(scene.common("cost", self.of_class), len(scene))
        for state, here in enumerate(amount):
            total = here.sum(axis=0)  # economy of scale counts the whole building
            if scene.crossed:
                error = np.sqrt(scene.cost.own) * rng.standard_normal((len(here), 1, len(scene))) + common
                cost += here * _unit(self.costs[state], total) * _scatter(self.costs[state], error, rng)
                continue
            damaged = np.flatnonzero(here > 0)
            sample, quantity = damaged % len(scene), here.ravel()[damaged]
            error = rng.standard_normal(len(damaged))
            if scene.cost.own < 1:
                error = np.sqrt(scene.cost.own) * error + common[sample]
            price = self.costs[state]
            cost.ravel()[damaged] += quantity * _unit(price, total[0])[sample] * _scatter(price, error, rng)
            if self.times:
                price = self.times[state]
                time += _unit(price, total[0]) * np.bincount(sample, quantity * _scatter(price, error, rng), len(scene))
        return Outcome(self._by_story(cost), time)

    def _by_story(self, cost: Array) -> dict[int | None, Array]:
        by_story: dict[int | None, Any] = {}
        for group, own in zip(self.groups, cost, strict=True):
            by_story[group.story] = by_story.get(group.story, 0.0) + own
        return by_story

    def moments(self, scene: Scene) -> Moments:
        """Baker and Cornell 2008, Eqs. 5-6, with unit costs at the quantity expected in each state."""
        scores = self._scores(scene, np.stack([scene.log(group.tap)[None] for group in self.groups]))
        p, density = (
            -np.diff(self._split(values), axis=0, append=0)
            for values in ([ndtr(z) for z in scores], [np.exp(-0.5 * z**2 - LOG_ROOT_2PI) for z in scores])
        )
        blocks = np.array([group.blocks for group in self.groups])[:, None, None]
        size_mean, size_square = np.array([_scatter_moments(g.quantity) for g in self.groups]).T[:, :, None, None]
        size = np.array([group.quantity.values[0] for group in self.groups])[:, None, None] * size_mean / blocks
        # A damaged block is priced among the quantity expected, given that it is itself in that state.
        quantity = (p * size * blocks).sum(axis=1, keepdims=True) + size * (1 - p)
        first, second = np.array([_scatter_moments(price) for price in self.costs]).T[:, :, None, None, None]
        each = size * first * np.stack([_unit(price, q) for price, q in zip(self.costs, quantity, strict=True)])
        mean = blocks * (p * each).sum(axis=0)
        by_cost = blocks * p * each * np.sqrt(np.maximum(second / first**2 - 1, 0))
        priced = (blocks * p * (1 - p) + (blocks * p) ** 2) * each**2 * (second / first**2 - 1)
        square = blocks * (p * each**2).sum(axis=0) + mean**2 * (1 - 1 / blocks) + priced.sum(axis=0)
        variance = np.maximum(square * size_square / size_mean**2 - mean**2, 0).sum(axis=0)
        by_capacity = (density * each).sum(axis=0)
        capacity = (blocks * by_capacity).sum(axis=0), (blocks * by_capacity**2).sum(axis=0)
        return Moments(self._by_story(mean), variance, capacity, (by_cost.sum((0, 1)), (by_cost**2).sum((0, 1))))


def _at_least(chance: Array, blocks: int, rng: np.random.Generator, crossed: bool) -> Array:
    """How many blocks are in each damage state or a higher one. Crossed worlds share the blocks' draws."""
    samples = chance.shape[-1]
    if blocks <= _FEW_BLOCKS:
        draws = rng.random((blocks, 1, 1, samples), dtype=np.float32)
        return (draws < chance.astype(np.float32)).sum(axis=0, dtype=np.int8)
    if crossed:
        apart = 2.0 * np.arange(samples)
        draws = np.sort(rng.random((samples, blocks)), axis=1) + apart[:, None]
        found = np.searchsorted(draws.ravel(), (chance + apart).T).T
        return found - blocks * np.arange(samples)
    counts = np.empty(chance.shape, dtype=np.int64)
    left: Any = blocks
    before: Any = 1.0
    for state, here in enumerate(chance):
        counts[state] = left = rng.binomial(left, np.clip(here / np.maximum(before, 1e-300), 0, 1))
        before = here
    return counts


def _unit(price: UnitCost, quantity: Array) -> Array:
    if len(price.values) != 2 or price.quantities[0] == price.quantities[1]:
        return np.interp(quantity, price.quantities, price.values)
    (high, low), (few, many) = price.values, price.quantities
    return high + (np.clip(quantity, few, many) - few) * ((low - high) / (many - few))


def _scatter(price: UnitCost, error: Array, rng: np.random.Generator) -> Array:
    """The factor on a unit cost. A normal one is truncated at zero, by drawing the few negative ones again."""
    if price.family != "normal":
        return np.exp(price.dispersion * error)
    factor = 1 + price.dispersion * error
    negative = np.flatnonzero(factor < 0)
    if len(negative):
        factor.ravel()[negative] = 1 - price.dispersion * ndtri(
            ndtr(1 / price.dispersion) * (1 - rng.random(len(negative)))
        )
    return factor


def _scatter_moments(price: UnitCost) -> tuple[float, float]:
    """That factor's mean and mean square."""
    spread = price.dispersion
    if price.family != "normal":
        return np.exp(spread**2 / 2), np.exp(2 * spread**2)
    mean = 1 + spread * np.exp(-0.5 / spread**2 - LOG_ROOT_2PI) / ndtr(1 / spread)
    return mean, mean + spread**2
