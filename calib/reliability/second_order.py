"""The second-order reliability method (Hohenbichler and Rackwitz 1988)."""

import numpy as np
from scipy.special import log_ndtr

from calib.arrays import LOG_ROOT_2PI, Array
from calib.reliability.first_order import DesignPoint, LimitState, evaluate

_STEP = 1e-2


def sorm(limit_state: LimitState, design: DesignPoint, *, hessian: Array | None = None) -> float | None:
    """The probability of failure, or None where the surface curves too sharply for the formula."""
    if not design.converged:
        return None
    matrix = _hessian(limit_state, design.point) if hessian is None else hessian
    # Where the origin fails, it is the safe side that is small.
    side, beta = (1.0, design.beta) if design.beta >= 0 else (-1.0, -design.beta)
    log_tail = log_ndtr(-beta)
    mills = np.exp(-0.5 * beta**2 - LOG_ROOT_2PI - log_tail)
    alpha, along = design.alpha, matrix @ design.alpha
    tangential = matrix - np.outer(along, alpha) - np.outer(alpha, along - (alpha @ along) * alpha)
    tangential *= side * mills / np.linalg.norm(design.gradient)
    tangential[np.diag_indices(len(alpha))] += 1
    try:
        # The product of (1 + mills κ) over the principal curvatures is this determinant.
        log_probability = log_tail - np.log(np.diag(np.linalg.cholesky(tangential))).sum()
    except np.linalg.LinAlgError:
        return None
    if not log_probability < 0:
        return None
    return float(np.exp(log_probability) if side > 0 else -np.expm1(log_probability))


def _hessian(limit_state: LimitState, u: Array) -> Array:
    steps = _STEP * np.eye(len(u))
    rows, columns = np.triu_indices(len(u), 1)
    moves = np.concatenate([np.zeros((1, len(u))), steps, steps[rows] + steps[columns]])
    parts = np.array_split(moves, -(-len(moves) // 1000))
    bends = np.concatenate([evaluate(limit_state, u + part) + evaluate(limit_state, u - part) for part in parts])
    bends = (bends[1:] - bends[0]) / _STEP**2
    diagonal = bends[: len(u)]
    matrix = np.diag(diagonal)
    matrix[rows, columns] = matrix[columns, rows] = 0.5 * (bends[len(u) :] - diagonal[rows] - diagonal[columns])
    return matrix
