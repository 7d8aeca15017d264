"""The array type, and normal probabilities that stay accurate in the tails."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr, ndtri

Array: TypeAlias = NDArray[Any]

LOG_ROOT_2PI = 0.5 * float(np.log(2 * np.pi))
BAND = (0.05, 0.95)  # the quantiles that every result gives as q05 and q95
_TABLE_REACH, _TABLE_STEPS = 7, 4096  # in deviations, and the steps in each


def log_between(lower: Array, upper: Array) -> Array:
    """log(Φ(upper) − Φ(lower)); −inf where the bounds are reversed."""
    # Mirrored onto the negative side, where Φ is small and keeps its digits.
    high = np.minimum(upper, -lower)
    low = np.minimum(lower, -upper)
    with np.errstate(divide="ignore", invalid="ignore"):
        result = np.log(np.maximum(ndtr(high) - ndtr(low), 0.0))
        far = high < -30
        if far.any():
            top = log_ndtr(high[far])
            result[far] = top + np.log(-np.expm1(np.minimum(log_ndtr(low[far]) - top, 0.0)))
    return result


def tabled_ndtr(z: Array) -> Array:
    """Φ in single precision, at the nearest tabled z. It is several times quicker, and enough to sample from."""
    position = np.clip(z, -_TABLE_REACH, _TABLE_REACH) * _TABLE_STEPS + (_TABLE_REACH * _TABLE_STEPS + 0.5)
    return _ndtr_table().take(position.astype(np.intp))


@cache
def _ndtr_table() -> Array:
    z = np.linspace(-_TABLE_REACH, _TABLE_REACH, 2 * _TABLE_REACH * _TABLE_STEPS + 1)
    table = ndtr(z).astype(np.float32)
    table[0] = 0
    return table


def normal_grid(points: int = 41, reach: float = 5.0) -> tuple[Array, Array]:
    """Nodes and weights for E[f(Z)]. Evenly spaced, because damage functions have steps and kinks."""
    nodes = np.linspace(-reach, reach, points)
    weights = np.exp(-0.5 * nodes**2)
    return nodes, weights / weights.sum()


def log_interpolation(at: Array, known: Array) -> Array:
    """Weights, (at, known), that carry values between the `known` points, linearly in their logarithm."""
    return np.array([np.interp(np.log(at), np.log(known), row) for row in np.eye(len(known))]).T


def weighted_quantile(values: Array, weights: Array, levels: tuple[float, ...]) -> Array:
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return values[order][np.searchsorted(cumulative, np.array(levels) * cumulative[-1])]


def latin_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Standard normals, stratified along the last axis."""
    return ndtri((rng.random(shape).argsort(axis=-1) + rng.random(shape)) / shape[-1])


def antithetic_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Standard normals, in pairs of opposite sign along the last axis. They take half as long to draw."""
    normals = np.empty(shape)
    first, second = normals[..., ::2], normals[..., 1::2]
    first[:] = rng.standard_normal(first.shape)
    np.negative(first[..., : second.shape[-1]], out=second)
    return normals


def triangular_factor(rows: Array) -> Array:
    """R of the QR decomposition: rows.T @ rows = R.T @ R, without squaring the condition number."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def matrix_root(matrix: Array) -> Array:
    """F with F Fᵀ = matrix, for one or a stack; negative eigenvalues count as zero."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def cached_rows(rows: int, columns: int) -> list[slice]:
    """Blocks of rows whose temporary arrays stay in the processor's cache."""
    step = max(120_000 // max(columns, 1), 1)
    return [slice(start, start + step) for start in range(0, rows, step)]
