"""Coefficients that obey a constraint, however far outside it their free posterior lies.

Along any line the constraint leaves an interval. Each draw comes from the normal cut to that interval, on the line
along which the constraint presses hardest, and is weighted by the interval's probability.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from calib.arrays import Array, log_between
from calib.fitting.samplers.collapsed.linear_model import Conditional, LinearModel


def nearest_allowed(model: LinearModel, state: Conditional) -> tuple[Array, Array]:
    """For the one draw of `state`: the likeliest allowed coefficients, and the constraint's normal there."""
    from scipy.optimize import nnls

    assert model.problem.constraint is not None
    columns, offset = model.problem.constraint.slopes(state.drawn)
    rows = np.zeros((len(offset), len(model.origin)))
    for at, own in columns.items():
        rows[:, at] = own[:, 0]
    slack = rows @ model.theta(state.mean)[0] + offset[:, 0]
    rows = rows @ model.basis @ state.root[0, model.crossed :]
    length = np.linalg.norm(rows, axis=1)
    movable = (length > 0) & np.isfinite(length + slack)
    if not movable.any():
        return state.mean, np.eye(1, model.size)[0]
    rows = rows[movable] / length[movable, None]
    slack = slack[movable] / length[movable]
    step = np.zeros(model.size)
    direction = rows[np.argmin(slack)]
    if slack.min() < 0:
        # The shortest step that meets every inequality (Lawson and Hanson 1974, chapter 23).
        matrix = np.vstack([rows.T, -slack])
        target = np.eye(model.size + 1)[-1]
        residual = matrix @ nnls(matrix, target, maxiter=100 * len(slack))[0] - target
        if residual[-1] < -1e-12:
            step = direction = -residual[:-1] / residual[-1]
    return state.mean + state.root[0] @ step, np.linalg.solve(state.root[0].T, direction)


def constrained(
    model: LinearModel, state: Conditional, line: Array, across: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Standard scores, from their part `across` the unit vector `line`; and the log probability of the interval."""
    assert model.problem.constraint is not None
    columns, offset = model.problem.constraint.slopes(state.drawn)
    start = model.theta(state.mean + np.einsum("bij,bj->bi", state.root, across))
    step = model.theta(np.einsum("bij,bj->bi", state.root, line)) - model.origin
    slack = sum((own * start[:, at] for at, own in columns.items()), offset + np.zeros(len(line)))
    rate = sum((own * step[:, at] for at, own in columns.items()), np.zeros(slack.shape))
    edge = -slack / rate
    low = np.where(rate > 0, edge, -np.inf).max(axis=0)
    high = np.where(rate < 0, edge, np.inf).min(axis=0)
    can_hold = ((rate != 0) | (slack >= 0)).all(axis=0)
    possible = (low < high) & can_hold & np.isfinite(slack).all(axis=0)
    low = np.where(possible, low, -np.inf)
    high = np.where(possible, high, np.inf)
    # Mirrored onto the negative side, where Φ keeps its digits.
    side = np.where(low > -high, -1.0, 1.0)
    log_p = log_between(low, high)
    bottom = np.minimum(side * low, side * high)
    log_share = np.log(rng.uniform(1e-9, 1 - 1e-9, len(line)))
    along = side * ndtri_exp(np.logaddexp(log_ndtr(bottom), log_share + log_p))
    return across + along[:, None] * line, np.where(possible, log_p, -np.inf)
