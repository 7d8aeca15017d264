"""Damage without money: each state's probability and annual rate, and the quantity to repair."""

from dataclasses import replace

import numpy as np

from calib.arrays import BAND, latin_normals, weighted_quantile
from calib.loss.building.building import Building
from calib.loss.building.fitted_component import Action, FittedComponent, Place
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
    im = building.demands.im
    levels = annual_levels(building)
    cells = building.cells()
    count = _DRAWS_IF_UNCERTAIN if building.demands.uncertainty and building.is_costly_by_draw else _DRAWS
    draws = representative_draws(building, count, seed)
    stripes = np.searchsorted(levels, im)
    marginals = Marginals(building, levels, draws)
    found = Damage(damage=[], damage_rates=[], quantities=[])
    if cells is not None:
        collapse = building.with_causes(cells.im, building.collapse_at(cells.im, draws))
        standing = (1 - collapse.T) * building.counts(cells.im)[:, None]
    for component in building.components:
        if isinstance(component, LossFunctionComponent):
            continue
        at_least = marginals.average(component, component.reached)
        exactly = np.clip(-np.diff(at_least, axis=1, prepend=1, append=0), 0, 1)
        mean = exactly.mean(axis=2)
        (low, high) = np.quantile(exactly, BAND, axis=2)
        for level, at in zip(im.tolist(), stripes, strict=True):
            found["damage"] += [
                StateProbability(component=component.name, im=level, state=state, probability=p, q05=q05, q95=q95)
                for state, (p, q05, q95) in enumerate(np.column_stack([mean[at], low[at], high[at]]).tolist())
            ]
        for state in range(1, exactly.shape[1]) if cells is not None else ():
            assert cells is not None
            rates = cells.rates @ (standing * onto(np.clip(cells.im, im[0], im[-1]), levels, exactly[:, state]))
            weights = np.repeat(cells.weights, rates.shape[1]) / rates.shape[1]
            q05, q95 = weighted_quantile(rates.ravel(), weights, BAND).tolist()
            rate = float(weights @ rates.ravel())
            found["damage_rates"].append(StateRate(component=component.name, state=state, rate=rate, q05=q05, q95=q95))
    for rows in run_chunks(_quantities, (building, seed), range(len(building.components))):
        found["quantities"] += rows
    return found


def _quantities(shared: tuple[Building, int], number: int) -> list[RepairQuantity]:
    """Of all the units of a damage model together, with every uncertainty: the cost at a price of one."""
    building, seed = shared
    component = building.components[number]
    if not isinstance(component, FittedComponent) or component.is_stepped:
        return []
    one = (Action(component.actions[0].above, unit_cost=Lognormal(1.0, 0.0)),)
    places = [Place(at, min(own.count, _MOST_UNITS), own.demand_sources) for at, own in enumerate(component.places)]
    few = replace(component, actions=one, places=tuple(places))
    rng = stream(seed, "quantities", number)
    rows = []
    draws = [model.posterior.take(rng.integers(len(model.posterior), size=(1, _SAMPLES))) for model in building.models]
    normals = latin_normals(rng, (building.variables, _SAMPLES)).T
    for im in building.demands.im.tolist():
        realisations = building.realisations(np.full(_SAMPLES, im), normals, draws, key=(seed, 2, number))
        by_place = few.simulate(realisations, realisations.rng()).by_story
        total = np.zeros(_SAMPLES)
        for at, place in enumerate(component.places):
            total += by_place[at][0] * max(place.count / _MOST_UNITS, 1)
        p10, p50, p90 = np.quantile(total, (0.1, 0.5, 0.9)).tolist()
        rows.append(
            RepairQuantity(component=component.name, im=im, mean=float(total.mean()), p10=p10, p50=p50, p90=p90)
        )
    return rows
