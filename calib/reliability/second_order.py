"""The second-order reliability method (Hohenbichler and Rackwitz 1988)."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import log_ndtr

from calib.arrays import LOG_ROOT_2PI, Array
from calib.parallel import run_chunks, stream
from calib.reliability.first_order import DesignPoint, Gradient, LimitState, evaluate

_STEP = 1e-2
_PROBES, _PROBES_TOGETHER = 24, 12


def sorm(
    limit_state: LimitState, design: DesignPoint, *, hessian: Array | None = None, gradient: Gradient | None = None
) -> float | None:
    """The probability of failure, or None where the surface curves too sharply for the formula.

    With `gradient`, thousands of variables cost about a hundred of its evaluations, and no Hessian is formed.
    """
    if hessian is None and gradient is not None:
        return sorm_by_gradients(design, lambda points: np.array([gradient(u) for u in points]))
    if not design.converged:
        return None
    matrix = _hessian(limit_state, design.point) if hessian is None else hessian
    return _probability(design, lambda rows: rows @ matrix, True)


def sorm_by_gradients(design: DesignPoint, gradients: Callable[[Array], Array]) -> float | None:
    """`gradients` takes several points at once, one a row."""
    if not design.converged:
        return None
    return _probability(design, partial(_differences, gradients, design.point, gradients(design.point[None])), False)


def _probability(design: DesignPoint, times_hessian: Callable[[Array], Array], exactly: bool) -> float | None:
    # Where the origin fails, it is the safe side that is small.
    side, beta = (1.0, design.beta) if design.beta >= 0 else (-1.0, -design.beta)
    log_tail = log_ndtr(-beta)
    mills = np.exp(-0.5 * beta**2 - LOG_ROOT_2PI - log_tail)
    alpha = design.alpha
    scale = side * mills / np.linalg.norm(design.gradient)

    def bend(rows: Array) -> Array:
        """Each row times the Hessian within the tangent plane, whose eigenvalues become mills·κ."""
        bent = times_hessian(rows - np.outer(rows @ alpha, alpha))
        return scale * (bent - np.outer(bent @ alpha, alpha))

    log_probability = log_tail - 0.5 * _log_determinant(bend, len(alpha), exactly)
    if not log_probability < 0:
        return None
    return float(np.exp(log_probability) if side > 0 else -np.expm1(log_probability))


def _differences(gradients: Callable[[Array], Array], u: Array, here: Array, rows: Array) -> Array:
    def product(_: None, some: Array) -> Array:
        steps = 1e-4 / np.maximum(np.linalg.norm(some, axis=1, keepdims=True), 1e-8)
        return (gradients(u + some * steps) - here) / steps

    chunks = np.array_split(rows, -(-len(rows) // _PROBES_TOGETHER))
    return np.concatenate(list(run_chunks(product, None, chunks)))


def _log_determinant(bend: Callable[[Array], Array], size: int, exactly: bool) -> float:
    """Σ log(1 + λ) over the eigenvalues of `bend`; NaN if one is −1 or less.

    The few great ones come from subspace iteration. The many small ones enter by their sum and sum of squares,
    which random probes estimate (Hutchinson 1989).
    """
    rng = stream(0, "curvatures")
    whole = exactly or size <= 4 * _PROBES
    basis = np.eye(size) if whole else rng.standard_normal((_PROBES, size))
    for _ in range(0 if whole else 2):
        basis = np.linalg.qr(bend(basis).T)[0].T
    matrix = bend(basis) @ basis.T
    values = np.linalg.eigvalsh(0.5 * (matrix + matrix.T))
    if values[0] <= -1:
        return np.nan
    if whole:
        return float(np.log1p(values).sum())
    probes = rng.choice([-1.0, 1.0], (_PROBES, size))
    probes -= (probes @ basis.T) @ basis
    bent = bend(probes)
    rest = (probes * bent).sum() - 0.5 * ((bent**2).sum() + ((bent @ basis.T) ** 2).sum())
    return float(np.log1p(values).sum() + rest / _PROBES)


def _hessian(limit_state: LimitState, u: Array) -> Array:
    steps = _STEP * np.eye(len(u))
    rows, columns = np.triu_indices(len(u), 1)
    moves = np.concatenate([np.zeros((1, len(u))), steps, steps[rows] + steps[columns]])
    parts = np.array_split(moves, -(-len(moves) // 1000))
    both_ways = [evaluate(limit_state, u + own) + evaluate(limit_state, u - own) for own in parts]
    bends = np.concatenate(both_ways)
    bends = (bends[1:] - bends[0]) / _STEP**2
    diagonal = bends[: len(u)]
    matrix = np.diag(diagonal)
    mixed = 0.5 * (bends[len(u) :] - diagonal[rows] - diagonal[columns])
    matrix[rows, columns] = matrix[columns, rows] = mixed
    return matrix
