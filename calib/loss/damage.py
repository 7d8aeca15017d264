"""Damage without money: each state's probability and annual rate, and the quantity to repair."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from calib.arrays import Array, latin_normals, normal_grid, weighted_quantile
from calib.loss.building.building import Building
from calib.loss.building.demand_doubt import FittedDemands
from calib.loss.building.demands import Demands, DemandSource
from calib.loss.building.fitted_component import Action, FittedComponent
from calib.loss.building.library_component import LibraryComponent
from calib.loss.building.loss_function import LossFunctionComponent
from calib.loss.building.prices import Lognormal
from calib.loss.building.realisations import Realisations
from calib.loss.moments.integration import annual_levels, onto, representative_draws, usual_draws
from calib.models.posterior import Posterior
from calib.parallel import stream
from calib.results.loss import Damage, RepairQuantity, StateProbability, StateRate

_DRAWS, _BAND = 400, (0.05, 0.95)
_SAMPLES, _MOST_UNITS = 20_000, 64  # for the quantity; so many units of a place stand for any greater number


def assess_damage(building: Building, seed: int) -> Damage:
    """Probabilities and quantities are those of a building that stands. Rates leave out its collapses."""
    im, levels, cells = building.demands.im, annual_levels(building), building.cells()
    draws, stripes = representative_draws(building, usual_draws(building, _DRAWS), seed), np.searchsorted(levels, im)
    nodes: dict[tuple[int, ...], tuple[list[Realisations], Array]] = {}
    found = Damage(damage=[], damage_rates=[], quantities=[])
    if cells is not None:
        standing = (1 - building.collapse_at(cells.im, draws).T) * building.counts(cells.im)[:, None]
    for number, component in enumerate(building.components):
        if isinstance(component, LossFunctionComponent):
            continue
        exactly = _by_state(building, component, levels, draws, nodes)
        mean, (low, high) = exactly.mean(axis=2), np.quantile(exactly, _BAND, axis=2)
        for level, at in zip(im.tolist(), stripes, strict=True):
            found["damage"] += [
                StateProbability(component=component.name, im=level, state=state, probability=p, q05=q05, q95=q95)
                for state, (p, q05, q95) in enumerate(np.column_stack([mean[at], low[at], high[at]]).tolist())
            ]
        for state in range(1, exactly.shape[1]) if cells is not None else ():
            assert cells is not None
            rates = cells.rates @ (standing * onto(np.clip(cells.im, im[0], im[-1]), levels, exactly[:, state]))
            weights = np.repeat(cells.weights, rates.shape[1]) / rates.shape[1]
            q05, q95 = weighted_quantile(rates.ravel(), weights, _BAND).tolist()
            rate = float(weights @ rates.ravel())
            found["damage_rates"].append(StateRate(component=component.name, state=state, rate=rate, q05=q05, q95=q95))
        if isinstance(component, FittedComponent) and not component.is_stepped:
            found["quantities"] += _quantities(building, component, seed, number)
    return found


def _by_state(
    building: Building,
    component: FittedComponent | LibraryComponent,
    levels: Array,
    draws: list[Posterior],
    nodes: dict[tuple[int, ...], tuple[list[Realisations], Array]],
) -> Array:
    """(levels, states, draws), for a unit picked at random. `nodes` keeps the demands between components."""
    units: dict[tuple[DemandSource, ...], float] = defaultdict(float)
    for demand_sources, amount in component.units:
        units[demand_sources] += amount or 1e-100
    at_least: Any = 0.0
    for demand_sources, amount in units.items():
        columns = tuple(sorted({column for source in demand_sources for column in source.columns}))
        if columns not in nodes:
            nodes[columns] = _demand_nodes(building, columns, levels, draws)
        by_level, weights = nodes[columns]
        reached = [component.reached(own, demand_sources) for own in by_level]
        shape = (*reached[0].shape[:2], len(weights))
        at_least = at_least + amount / sum(units.values()) * np.array(
            [np.broadcast_to(own, shape) @ weights for own in reached]
        )
    return np.clip(-np.diff(at_least, axis=1, prepend=1, append=0), 0, 1)


def _demand_nodes(
    building: Building, columns: tuple[int, ...], levels: Array, draws: list[Posterior]
) -> tuple[list[Realisations], Array]:
    """A quadrature rule in the few directions in which these demands vary."""
    demands: Demands = building.demands
    root = demands.root[:, list(columns) or [0]]
    if isinstance(demands.doubt, FittedDemands) and demands.doubt.model.limit:  # it truncates the first factor
        root = np.concatenate([root, np.broadcast_to(np.eye(1, demands.factors), root[:, :1].shape)], axis=1)
    _, sizes, directions = np.linalg.svd(root, full_matrices=False)
    rank = max(int((sizes > 1e-6).sum(axis=1).max()), 1)
    if rank == 2 and not demands.is_empirical:
        points, weights = (
            np.reshape(np.meshgrid(own, own), (2, -1)).T for own in normal_grid(15 if demands.doubt else 31, 5.0)
        )
        weights = weights.prod(axis=1)
    else:
        points, weights = demands.rule(rank, 256 if demands.doubt else 1024)
    return [
        building.realisations(np.full(len(points), level), points @ directions[stripe, :rank], draws)
        for level, stripe in zip(levels, demands.nearest(levels), strict=True)
    ], weights


def _quantities(building: Building, component: FittedComponent, seed: int, number: int) -> list[RepairQuantity]:
    """Of all its units together, with every uncertainty: the cost at a price of one."""
    one = (Action(component.actions[0].above, unit_cost=Lognormal(1.0, 0.0)),)
    rng, rows = stream(seed, "quantities", number), []
    draws = [model.posterior.take(rng.integers(len(model.posterior), size=(1, _SAMPLES))) for model in building.models]
    normals = latin_normals(rng, (building.variables, _SAMPLES)).T
    for im in building.demands.im.tolist():
        realisations = building.realisations(np.full(_SAMPLES, im), normals, draws, key=(seed, 2, number))
        total = np.zeros(_SAMPLES)
        for at, place in enumerate(component.places):
            few = replace(component, actions=one, places=(replace(place, count=min(place.count, _MOST_UNITS)),))
            (quantity,) = few.simulate(realisations, realisations.rng(at)).by_story.values()
            total += quantity[0] * max(place.count / _MOST_UNITS, 1)
        p10, p50, p90 = np.quantile(total, (0.1, 0.5, 0.9)).tolist()
        rows.append(
            RepairQuantity(component=component.name, im=im, mean=float(total.mean()), p10=p10, p50=p50, p90=p90)
        )
    return rows
