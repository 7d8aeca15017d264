"""Damage without money: each state's probability and annual rate, and the quantity to repair."""

from dataclasses import replace

import numpy as np

from calib.arrays import BAND, Array, latin_normals, weighted_quantile
from calib.loss.building.building import Building
from calib.loss.building.fitted_component import Action, FittedComponent, Place
from calib.loss.building.hazard import Cells
from calib.loss.building.loss_function import LossFunctionComponent
from calib.loss.building.prices import Lognormal
from calib.loss.moments.integration import annual_levels, representative_draws
from calib.loss.moments.interpolation import onto
from calib.loss.moments.marginals import Marginals
from calib.parallel import run_chunks, stream
from calib.results.loss import Damage, RepairQuantity, StateProbability, StateRate

_DRAWS, _DRAWS_IF_UNCERTAIN = 400, 100
_SAMPLES, _MOST_UNITS = 20_000, 64  # for the quantity; so many units of a place stand for any greater number


def assess_damage(building: Building, seed: int) -> Damage:
    """Probabilities and quantities are those of a building that stands. Rates leave out its collapses."""
    is_costly = building.demands.uncertainty and building.is_costly_by_draw
    draws = representative_draws(building, _DRAWS_IF_UNCERTAIN if is_costly else _DRAWS, seed)
    im = building.demands.im
    levels = annual_levels(building)
    marginals = Marginals(building, levels, draws)
    cells = building.cells()
    if cells is not None:
        collapse = building.with_causes(cells.im, building.collapse_at(cells.im, draws))
        standing = (1 - collapse.T) * building.counts(cells.im)[:, None]
        held = np.clip(cells.im, im[0], im[-1])

    found = Damage(damage=[], damage_rates=[], quantities=[])
    for component in building.components:
        if isinstance(component, LossFunctionComponent):
            continue
        at_least = marginals.average(component, component.reached)
        exactly = np.clip(-np.diff(at_least, axis=1, prepend=1, append=0), 0, 1)
        found["damage"] += _probabilities(component.name, im, exactly[np.searchsorted(levels, im)])
        if cells is not None:
            for state in range(1, exactly.shape[1]):
                chance = standing * onto(held, levels, exactly[:, state])
                found["damage_rates"].append(_rate(component.name, state, cells, chance))
    for rows in run_chunks(_quantities, (building, seed), range(len(building.components))):
        found["quantities"] += rows
    return found


def _probabilities(name: str, im: Array, chance: Array) -> list[StateProbability]:
    """`chance` is (stripes, states, draws)."""
    figures = np.dstack([chance.mean(axis=2), *np.quantile(chance, BAND, axis=2)])
    return [
        StateProbability(component=name, im=level, state=state, probability=p, q05=q05, q95=q95)
        for level, by_state in zip(im.tolist(), figures.tolist(), strict=True)
        for state, (p, q05, q95) in enumerate(by_state)
    ]


def _rate(name: str, state: int, cells: Cells, chance: Array) -> StateRate:
    """`chance` is (cells, draws)."""
    draws = chance.shape[1]
    rates = (cells.rates @ chance).ravel()
    weights = np.repeat(cells.weights, draws) / draws
    q05, q95 = weighted_quantile(rates, weights, BAND).tolist()
    return StateRate(component=name, state=state, rate=float(weights @ rates), q05=q05, q95=q95)


def _quantities(shared: tuple[Building, int], number: int) -> list[RepairQuantity]:
    """Of all the units of a damage model together, with every uncertainty: the cost at a price of one."""
    building, seed = shared
    component = building.components[number]
    if not isinstance(component, FittedComponent) or component.is_stepped:
        return []
    one = (Action(component.actions[0].above, unit_cost=Lognormal(1.0, 0.0)),)
    places = []
    for at, place in enumerate(component.places):
        places.append(Place(story=at, count=min(place.count, _MOST_UNITS), demand_sources=place.demand_sources))
    few = replace(component, actions=one, places=tuple(places))
    rng = stream(seed, "quantities", number)
    rows = []
    posteriors = [model.posterior for model in building.models]
    draws = [own.take(rng.integers(len(own), size=(1, _SAMPLES))) for own in posteriors]
    normals = latin_normals(rng, (building.variables, _SAMPLES)).T
    for im in building.demands.im.tolist():
        realisations = building.realisations(np.full(_SAMPLES, im), normals, draws, key=(seed, 2, number))
        by_place = few.simulate(realisations, realisations.rng()).by_story
        total = np.zeros(_SAMPLES)
        for at, place in enumerate(component.places):
            total += by_place[at][0] * max(place.count / _MOST_UNITS, 1)
        p10, p50, p90 = np.quantile(total, (0.1, 0.5, 0.9)).tolist()
        mean = float(total.mean())
        rows.append(RepairQuantity(component=component.name, im=im, mean=mean, p10=p10, p50=p50, p90=p90))
    return rows
