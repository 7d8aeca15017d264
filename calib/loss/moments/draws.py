"""A few weighted draws that stand for all the saved ones, long tails included.

Even steps through the draws, ranked by their expected loss, are reweighted to give that loss its true mean and variance
(Deville and Särndal 1992).
"""

from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.loss.building.epistemic_draws import EpistemicDraws
from calib.loss.moments.by_draw import LossByDraw
from calib.loss.moments.integration import Assumptions, representative_draws

_STRIPES = 4  # at which the weights are calibrated


class WeightedDraws(NamedTuple):
    assumptions: Assumptions
    ranked: EpistemicDraws
    chosen: Array


def weighted_draws(by_draw: LossByDraw, count: int = 256) -> WeightedDraws:
    building = by_draw.building
    centre = representative_draws(building, 1, by_draw.seed, [])
    if not by_draw.draws.members:
        alone = Assumptions(centre, weight=np.ones(1))
        return WeightedDraws(alone, by_draw.draws, np.zeros(1, dtype=int))
    if building.is_costly_by_draw:
        count = max(count // 4, min(count, 48))
    ranked = by_draw.ranked(with_hazard=False)
    chosen, weight = ranked.pick((np.arange(count) + 0.5) / count)
    stripes = np.unique(np.linspace(0, len(building.demands.im) - 1, _STRIPES).round().astype(int))
    annual = by_draw.quadrature.cells.weights @ by_draw.annual()
    loss = np.vstack([by_draw.stripes[stripes], annual]).T[ranked.origin]
    draws, effects = ranked.taken(building, centre, chosen)
    weight = _calibrated(weight / weight.sum(), loss, ranked.mass, chosen)
    return WeightedDraws(Assumptions(draws, weight=weight, effects=effects), ranked, chosen)


def _calibrated(weight: Array, loss: Array, mass: Array, chosen: Array) -> Array:
    def standard(columns: Array) -> Array:
        columns = columns[:, columns.std(axis=0) > 1e-9 * np.abs(columns).mean(axis=0) + 1e-90]
        columns = columns - mass @ columns
        return columns / np.sqrt(mass @ columns**2)

    first = standard(loss)
    figures = np.hstack([first, standard(first**2)])[chosen]
    variance = weight @ (figures - weight @ figures) ** 2
    # Where the chosen draws miss a figure's tail, no weights on them can make up for it.
    figures = figures[:, (variance > 0.25) & (variance < 4)]
    centred = figures - weight @ figures
    covariance = centred.T @ (weight[:, None] * centred) + 1e-3 * np.eye(figures.shape[1])
    weight = weight * np.maximum(1 - centred @ np.linalg.solve(covariance, weight @ figures), 0)
    return weight / weight.sum()
