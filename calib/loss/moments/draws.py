"""A few weighted draws that stand for all the saved ones, long tails included.

Every draw is tried on a few earthquakes. Even steps through that ranking are then reweighted to give those earthquakes
their true mean and variance of loss (Deville and Särndal 1992).
"""

from collections.abc import Collection

import numpy as np

from calib.arrays import Array
from calib.loss.building.building import Building
from calib.loss.building.epistemic_draws import BUILDING, EpistemicDraws
from calib.loss.moments.conditional import repair_moments
from calib.loss.moments.integration import Assumptions, representative_draws, usual_draws
from calib.models.posterior import Posterior
from calib.parallel import run_chunks

_INTENSITIES, _SCORES, _CHUNK = 4, np.array([-0.5, 1.0, 2.5]), 4000


def weighted_draws(building: Building, varying: Collection[int], seed: int, count: int = 256) -> Assumptions:
    """A model that is not `varying` stays at its centre. Without BUILDING among them, each unit has its own effects."""
    centre = representative_draws(building, 1, seed, [])
    if not varying:
        return Assumptions(centre, weight=np.ones(1))
    every, count = EpistemicDraws.of(building, varying, seed), usual_draws(building, count)
    chunks = np.array_split(np.arange(len(every)), -(-len(every) // _CHUNK))
    loss = np.vstack(list(run_chunks(_probe, (building, every, centre), chunks, distribute=True)))
    im, scores = _probes(building)
    rough = loss @ (
        np.exp(-0.5 * scores**2) * (building.hazard.weights @ building.hazard.at(im) if building.hazard else 1)
    )
    ranked = every.ranked(rough, rough)
    chosen, weight = ranked.pick((np.arange(count) + 0.5) / count)
    loss = loss if ranked is every else loss[np.argsort(rough, kind="stable")]
    return _taken(building, ranked, centre, chosen, _calibrated(weight / weight.sum(), loss, ranked.mass, chosen))


def _taken(
    building: Building, every: EpistemicDraws, centre: list[Posterior], chosen: Array, weight: Array | None = None
) -> Assumptions:
    draws = [
        model.posterior.take(every.members[at][chosen, None]) if at in every.members else centre[at]
        for at, model in enumerate(building.models)
    ]
    effects = list(every.members[BUILDING][chosen].T[:, :, None]) if BUILDING in every.members else []
    return Assumptions(draws, weight=weight, effects=effects)


def _probes(building: Building) -> tuple[Array, Array]:
    im = building.demands.im
    im = im if len(im) <= _INTENSITIES else np.geomspace(im[0], im[-1], _INTENSITIES)
    return im.repeat(len(_SCORES)), np.tile(_SCORES, len(im))


def _probe(shared: tuple[Building, EpistemicDraws, list[Posterior]], chosen: Array) -> Array:
    building, every, centre = shared
    (im, scores), taken = _probes(building), _taken(building, every, centre, chosen)
    normals = scores[:, None] * np.eye(1, building.demands.factors)
    realisations = building.realisations(im, normals, taken.draws, effects=taken.effects, rough=True)
    repaired, irreparable, collapse = building.outcomes(realisations)
    loss = repaired * repair_moments(building, realisations).mean + (irreparable + collapse) * building.replacement_cost
    return np.broadcast_to(loss, (len(chosen), len(im)))


def _calibrated(weight: Array, loss: Array, mass: Array, chosen: Array) -> Array:
    def standard(columns: Array) -> Array:
        columns = columns[:, columns.std(axis=0) > 1e-9 * np.abs(columns).mean(axis=0) + 1e-100]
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
