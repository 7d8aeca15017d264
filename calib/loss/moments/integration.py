"""Integrates the conditional moments over the demands (Miranda and Aslani, Eqs. 2-3)."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from calib.arrays import Array
from calib.loss.building.building import Building
from calib.loss.building.hazard import Cells
from calib.loss.building.stated import Stated
from calib.loss.moments.conditional import repair_moments
from calib.loss.moments.interpolation import onto
from calib.models.normal import NormalPosterior
from calib.models.posterior import Posterior
from calib.parallel import run_chunks, stream


@dataclass(frozen=True)
class Assumptions:
    draws: Sequence[Posterior]
    demand_dispersion: float = 1.0
    damage_dispersion: float = 1.0
    shift: float = 0.0  # of the log medians, in standard errors of their estimate
    weight: Array | None = None  # of the draws, unless they count alike
    effects: Sequence[Array] = ()  # the building's own, in each draw


@dataclass(frozen=True)
class Level:
    """At one intensity, or at many along a first axis, for each draw. Costs are multiplied by the chance of repair."""

    repaired: Array
    irreparable: Array
    collapse: Array
    first: Array
    second: Array
    components: Array  # (components, draws)
    by_story: dict[int | None, Any]
    weight: Array  # of the draws

    @property
    def replaced(self) -> Array:
        return np.minimum(self.irreparable + self.collapse, 1)

    def mean(self, replacement_cost: float) -> Array:
        """Baker and Cornell 2008, Eq. 17."""
        return self.first + self.replaced * replacement_cost

    def variance(self, values: Array) -> float:
        """Between the draws."""
        return float((values - values @ self.weight) ** 2 @ self.weight)


def representative_draws(
    building: Building, count: int, seed: int, varying: Collection[int] | None = None
) -> list[Posterior]:
    """Draws that stand for each posterior; a model that is not `varying` stays at its centre."""
    draws = []
    for at, model in enumerate(building.models):
        normal = NormalPosterior.of(model)
        if at in building.stated and varying is None and count > 1:
            steps = _lattice(count, building.stated[at], stream(seed, "lattice", at))
            draws.append(normal.at(steps[:, None, None]))
        elif varying is None or at in varying:
            picked = normal.representative(model.posterior, count, seed, at)
            draws.append(picked.take((slice(None), None)))
        else:
            draws.append(normal.at(np.zeros((1, 1, normal.size))))
    return draws


def _lattice(count: int, stated: Stated, rng: np.random.Generator) -> Array:
    """Even steps through a standard normal, in an order that fills the plane with those of the other kinds."""
    normals = ndtri((np.arange(count) + 0.5) / count)
    if stated.kind != "structure":
        stride = (np.sqrt(5) - 1) / 2 if stated.kind == "library" else np.sqrt(2) - 1
        mixed = normals[np.argsort(np.argsort((np.arange(count) * stride + rng.random()) % 1))]
        normals = mixed - normals * (mixed @ normals) / (normals @ normals)
    return normals / normals.std()


def demand_nodes(building: Building) -> tuple[Array, Array]:
    return building.demands.rule(building.demands.factors, 512 if building.models else 4096)


def _level(shared: tuple[Building, Assumptions, Array, Array], im: float) -> Level:
    building, assumptions, nodes, weights = shared
    demands = building.demands
    levels = np.full(len(nodes), im)
    realisations = building.realisations(
        levels,
        nodes * assumptions.demand_dispersion,
        assumptions.draws,
        damage_dispersion=assumptions.damage_dispersion,
        effects=assumptions.effects,
    )
    if assumptions.shift and demands.uncertainty is None:
        error = demands.between(levels, demands.beta / np.sqrt(demands.analyses)[:, None]).T
        realisations.log_demand[:] += assumptions.shift * (error[:, None] if demands.error else error)
    repair = repair_moments(building, realisations)
    first, second, parts = repair.mean, repair.square, repair.components
    repaired, irreparable, collapse = (outcome * weights for outcome in building.outcomes(realisations))
    scale = repaired * first / np.maximum(repair.raw_mean, 1e-300)
    weight = assumptions.weight
    if weight is None:
        weight = np.full(len(scale), 1 / len(scale))

    def total(values: Array) -> Array:
        return np.broadcast_to(values.sum(axis=1), len(weight))

    by_story: dict[int | None, float] = {}
    for part in parts:
        for story, mean in part.by_story.items():
            by_story[story] = by_story.get(story, 0.0) + float(total(scale * mean) @ weight)
    by_component = [total(scale * part.mean) for part in parts]
    components = np.reshape(by_component, (len(parts), len(weight)))
    costs = total(repaired * first), total(repaired * second)
    chances = total(repaired), total(irreparable), total(collapse)
    return Level(*chances, *costs, components, by_story, weight)


def integrate(building: Building, levels: Array, assumptions: Assumptions) -> list[Level]:
    shared = (building, assumptions, *demand_nodes(building))
    return list(run_chunks(_level, shared, levels.tolist(), distribute=True))


def on_cells(building: Building, cells: Cells, levels: Array, found: list[Level], assumptions: Assumptions) -> Level:
    """Interpolated between the levels. Collapse follows its own fragility, there and beyond them."""
    held = np.clip(cells.im, levels[0], levels[-1])

    def between(name: str) -> Array:
        return onto(held, levels, np.array([getattr(level, name) for level in found]))

    collapse = between("collapse")
    weight = found[0].weight
    standing = np.ones(collapse.shape)
    if building.collapse.curve is not None:
        here, there, at_levels = (
            building.collapse_at(im, assumptions.draws, assumptions.effects).T for im in (cells.im, held, levels)
        )
        counts = building.counts(cells.im)[:, None]
        collapse = standing * here
        if building.collapse.causes:
            beyond = np.array([level.collapse for level in found]) - at_levels
            on_demands = onto(held, levels, np.clip(beyond / np.maximum(1 - at_levels, 1e-9), 0, 1))
            collapse = collapse + (1 - collapse) * on_demands * counts
        standing = standing * counts * (1 - here) / np.maximum(1 - there, 1e-12)
    repaired, irreparable, first, second = (
        standing * between(n) for n in ("repaired", "irreparable", "first", "second")
    )
    by_story = {}
    for story in found[0].by_story:
        by_level = np.array([level.by_story[story] for level in found])
        by_story[story] = standing @ weight * onto(held, levels, by_level)
    return Level(
        repaired, irreparable, collapse, first, second, standing[:, None] * between("components"), by_story, weight
    )


def annual_levels(building: Building, always: bool = False) -> Array:
    """The stripes, with levels between them wherever they are over 20 % apart."""
    im = building.demands.im
    if building.hazard is None and not always:
        return im
    added = []
    for low, high in itertools.pairwise(im):
        steps = int(np.ceil(np.log(high / low) / 0.18))
        added.append(np.geomspace(low, high, steps + 1)[1:-1])
    return np.sort(np.concatenate([im, *added]))
