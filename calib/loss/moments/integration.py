"""Integrates the conditional moments over the demands (Miranda and Aslani, Eqs. 2-3)."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from calib.arrays import Array, normal_grid
from calib.loss.building.building import Building
from calib.loss.moments.conditional import repair_moments
from calib.models.normal import NormalPosterior
from calib.models.posterior import Posterior
from calib.parallel import run_chunks


@dataclass(frozen=True)
class Assumptions:
    draws: Sequence[Posterior]
    demand_dispersion: float = 1.0
    damage_dispersion: float = 1.0
    shift: float = 0.0  # of the log medians, in standard errors of their estimate


@dataclass(frozen=True)
class Level:
    """At one intensity, for each epistemic draw. Costs are multiplied by the probability of repair."""

    repaired: Array
    irreparable: Array
    collapse: Array
    first: Array
    second: Array
    components: Array  # (components, draws)
    by_story: dict[int | None, float]

    def mean(self, replacement_cost: float) -> Array:
        """Baker and Cornell 2008, Eq. 17."""
        return self.first + (1 - self.repaired) * replacement_cost


def representative_draws(
    building: Building, count: int, seed: int, varying: Collection[int] | None = None
) -> list[Posterior]:
    """Draws that stand for each posterior; a model that is not `varying` stays at its centre."""
    draws = []
    for at, model in enumerate(building.models):
        normal = NormalPosterior.of(model)
        if varying is None or at in varying:
            draws.append(normal.representative(model.posterior, count, seed, at).take((slice(None), None)))
        else:
            draws.append(normal.at(np.zeros((1, 1, normal.size))))
    return draws


def demand_nodes(building: Building) -> tuple[Array, Array]:
    """An even grid where one factor drives the demands, a scrambled Sobol set where several do."""
    if building.demands.factors == 1:
        nodes, weights = normal_grid(141, 5.6)
        return nodes[:, None], weights
    from scipy.stats import qmc

    count = 512 if building.models else 4096
    return ndtri(qmc.Sobol(building.demands.factors, seed=0).random(count)), np.full(count, 1 / count)


def _level(shared: tuple[Building, Assumptions, Array, Array], im: float) -> Level:
    building, assumptions, nodes, weights = shared
    demands, levels = building.demands, np.full(len(nodes), im)
    realisations = building.realisations(
        levels,
        nodes * assumptions.demand_dispersion,
        assumptions.draws,
        damage_dispersion=assumptions.damage_dispersion,
    )
    if assumptions.shift:
        realisations.log_demand[:] += (
            assumptions.shift * demands.between(levels, demands.beta / np.sqrt(demands.analyses)[:, None]).T
        )
    repair = repair_moments(building, realisations)
    first, second, parts = repair.mean, repair.square, repair.components
    repaired, irreparable, collapse = (outcome * weights for outcome in building.outcomes(realisations))
    scale = repaired * first / np.maximum(repair.raw_mean, 1e-300)
    by_story: dict[int | None, float] = {}
    for part in parts:
        for story, mean in part.by_story.items():
            by_story[story] = by_story.get(story, 0.0) + float((scale * mean).sum(axis=1).mean())
    repaired, irreparable, collapse, first, second = np.broadcast_arrays(
        *(x.sum(axis=1) for x in (repaired, irreparable, collapse, repaired * first, repaired * second))
    )
    components = np.array([(scale * part.mean).sum(axis=1) for part in parts]).reshape(len(parts), len(scale))
    return Level(repaired, irreparable, collapse, first, second, components, by_story)


def integrate(building: Building, levels: Array, assumptions: Assumptions) -> list[Level]:
    return list(run_chunks(_level, (building, assumptions, *demand_nodes(building)), levels.tolist(), distribute=True))


def annual_levels(building: Building) -> Array:
    """The stripes, with levels between them wherever they are over 20 % apart."""
    im = building.demands.im
    if building.hazard is None:
        return im
    steps = [np.geomspace(a, b, int(np.ceil(np.log(b / a) / 0.18)) + 1)[1:-1] for a, b in itertools.pairwise(im)]
    return np.sort(np.concatenate([im, *steps]))


def onto(im: Array, levels: Array, values: Array) -> Array:
    """Values by level (first axis) at other intensities: a monotone cubic in logarithms."""
    if len(levels) == 1:
        return np.repeat(values, len(im), axis=0)
    from scipy.interpolate import PchipInterpolator

    floor = 1e-9 * values.max(initial=0) + 1e-300
    return np.maximum(np.exp(PchipInterpolator(np.log(levels), np.log(values + floor))(np.log(im))) - floor, 0)
