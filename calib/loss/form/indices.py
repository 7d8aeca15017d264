"""From the design points at a few thresholds to the chance of exceeding any loss."""

from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from calib.arrays import Array
from calib.loss.building.building import Building
from calib.loss.form.design_points import Curve

Method = Literal["form", "sorm", "sampled"]
_NEVER = 8.0  # a reliability index that stands for no chance at all


def reliability_index(found: Curve, method: Method, repaired: float, log_loss: Array, for_mean: bool = False) -> Array:
    """The reliability index of a repaired building at any loss, linear in log loss.

    Under it are the epistemic share of its variance, and that share with the building's own.
    """
    curve = found.points
    # Where a method gives no answer, the sampled one stands in, and a warning says so.
    chance = np.array([point["sampled"] if point[method] is None else point[method] for point in curve])
    chance = (chance - (1 - repaired)) / max(repaired, 1e-12)
    known = (chance > 1e-12) & (chance < 1 - 1e-9)
    if not known.any():
        index = np.where(log_loss < np.log(curve[0]["loss"] if curve else 1e-300), -_NEVER, _NEVER)
        return np.array([index, 0 * index, 0 * index])
    x = np.log([point["loss"] for point in curve])[known]
    beta = np.maximum.accumulate(-ndtri(chance[known]))
    slopes = np.maximum(np.diff(beta) / np.diff(x), 0.05) if len(x) > 1 else np.ones(1)
    index = (
        np.interp(log_loss, x, beta)
        + slopes[0] * np.minimum(log_loss - x[0], 0)
        + slopes[-1] * np.maximum(log_loss - x[-1], 0)
    )
    parts = [(point["epistemic_share"], point["building_share"]) for point in curve]
    shares = np.cumsum(parts, axis=1)[known]
    if for_mean:
        shares = shares * found.coherence
    at_each_loss = [np.interp(log_loss, x, own) for own in shares.T]
    return np.array([np.clip(index, -_NEVER, _NEVER), *at_each_loss])


def loss_grid(building: Building) -> tuple[Array, Array]:
    """Thin slices of loss up to the cap: their middles, and their widths."""
    edges = np.append(0, building.replacement_cost * np.geomspace(1e-14, 1, 3000))
    return 0.5 * (edges[1:] + edges[:-1]), np.diff(edges)


def chance_of_exceeding(index: Array, share: Array | float = 0.0, fractile: Array | float = 0.0) -> Array:
    """In the linearised limit state, the variables with this share of the variance are one normal, at this fractile."""
    chance = ndtr((np.sqrt(share) * fractile - index) / np.sqrt(np.maximum(1 - share, 1e-9)))
    # Even Φ(-8) would add to the variance, under a replacement cost far above any repair.
    return chance * (index < _NEVER - 1e-6)
