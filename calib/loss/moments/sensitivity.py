"""What the moments method shows on the way: loss by demand, sensitivity to dispersions, the first-order figures."""

import numpy as np

from calib.arrays import Array
from calib.loss.building.building import Building
from calib.loss.building.hazard import Cells
from calib.loss.building.realisations import Realisations
from calib.loss.moments.conditional import repair_moments
from calib.loss.moments.integration import Assumptions, integrate, representative_draws
from calib.loss.moments.interpolation import onto
from calib.results.loss import FirstOrder, LossByDemand, Sensitivity
from calib.tables.meaning import Meaning

FACTORS = (0.0, 0.5, 1.0, 2.0)


def loss_by_demand(building: Building, seed: int) -> list[LossByDemand]:
    """E[L | EDP] for each component that depends on one type of demand (Miranda and Aslani, Eq. 2)."""
    demands = building.demands
    draws = representative_draws(building, 200, seed)
    curves = []
    for component in building.components:
        columns = sorted({at for source in component.demand_sources for at in source.columns})
        kinds = {demands.keys[column][0] for column in columns}
        if len(kinds) == 1:
            centre = demands.log_median[:, columns]
            beta = demands.beta[:, columns]
            kind = kinds.pop()
            grid = np.linspace((centre - beta).min() - 0.1, (centre + 2 * beta).max() + 0.1, 40)
            im = np.full(len(grid), np.median(demands.im))
            realisations = Realisations(im, np.tile(grid, (len(demands.keys), 1)), draws)
            mean = np.minimum(component.moments(realisations).mean, building.cap).mean(axis=0)
            curves.append(
                LossByDemand(
                    name=component.name,
                    demand_type=kind,
                    unit=str(Meaning(kind=kind).inside.unit),
                    demand=np.exp(grid).tolist(),
                    mean=mean.tolist(),
                )
            )
    return curves


def sensitivity(building: Building, cells: Cells, levels: Array, seed: int) -> list[Sensitivity]:
    """Annual repair cost with the dispersions scaled, over its value as they are (Miranda and Aslani, Table 1)."""
    centre = representative_draws(building, 1, seed, [])
    annual = {}
    for demand in FACTORS:
        for damage in FACTORS:
            found = integrate(building, levels, Assumptions(centre, demand, max(damage, 1e-6)))
            annual[demand, damage] = cells.mean @ onto(
                cells.im, levels, np.array([level.components[:, 0] for level in found])
            )
    usual = np.maximum(annual[1.0, 1.0], 1e-300)
    return [
        {
            "demand_factor": demand,
            "damage_factor": damage,
            "ratio": float(parts.sum() / usual.sum()) if len(usual) else 1.0,
            "components": {
                c.name: float(ratio)
                for c, ratio in zip(building.components, np.minimum(parts / usual, 1e12), strict=True)
            },
        }
        for (demand, damage), parts in annual.items()
    ]


def first_order(building: Building, im: float, seed: int) -> FirstOrder:
    """Baker and Cornell 2008, Eqs. 9-18: costs at the median demands, and their slopes there."""
    count, step = building.variables, 0.01
    nodes = np.vstack([np.zeros(count), step * np.eye(count), -step * np.eye(count)])
    draws = representative_draws(building, 200, seed)
    realisations = building.realisations(np.full(len(nodes), im), nodes, draws)
    repair = repair_moments(building, realisations)
    first = repair.mean.mean(axis=0)
    second = repair.square.mean(axis=0)
    slopes = (first[1 : count + 1] - first[count + 1 :]) / (2 * step)
    (level,) = integrate(building.without_components(), np.array([im]), Assumptions(draws))
    chance = level.repaired.mean()
    mean = chance * first[0] + (1 - chance) * building.replacement_cost
    square = chance * (second[0] + slopes @ slopes) + (1 - chance) * building.replacement.square
    return {"mean": float(mean), "sd": float(np.sqrt(max(square - mean**2, 0)))}
