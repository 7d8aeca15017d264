"""The log posterior and its gradient in the coordinates of `nuts.py`, compiled once and cached on disk.

A PyMC model would give the same numbers (the tests hold it to that), but must be compiled in every process.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np

from calib.arrays import LOG_ROOT_2PI, Array

# A specimen's states are read no finer than this, in log demand. It keeps the posterior
# proper when one state is an exact multiple of another in every specimen.
READING_ERROR = 0.01


def _compiled(function: Callable[..., Any]) -> Any:
    compiled = numba.njit(function, error_model="numpy", fastmath={"reassoc", "contract"})
    with suppress(RuntimeError):  # no folder can be written to
        compiled.enable_caching()
    return compiled


@_compiled
def _log_cdf(z: float) -> float:
    if z > -35:
        return math.log(0.5 * math.erfc(-z / math.sqrt(2)))
    return -0.5 * z * z - LOG_ROOT_2PI - math.log(-z) + math.log1p((3 / (z * z) - 1) / (z * z))


@_compiled
def _likelihood(z: Array, weight: Array, exact: int, single: int, slope: Array) -> float:
    """Of the stacked scores, as in `likelihood.py`. Fills `slope` with the derivative by each score."""
    total, pairs = 0.0, (len(z) - single) // 2
    for i in range(exact):
        total -= 0.5 * weight[i] * z[i] * z[i]
        slope[i] = -weight[i] * z[i]
    for i in range(exact, single):
        log_p = _log_cdf(z[i])
        total += weight[i] * log_p
        slope[i] = weight[i] * math.exp(-0.5 * z[i] * z[i] - LOG_ROOT_2PI - log_p)
    for i in range(single, single + pairs):
        low, high = z[i], z[i + pairs]
        top = _log_cdf(min(high, -low))
        log_p = top + math.log(-math.expm1(_log_cdf(min(low, -high)) - top))
        total += weight[i] * log_p
        slope[i] = -weight[i] * math.exp(-0.5 * low * low - LOG_ROOT_2PI - log_p)
        slope[i + pairs] = weight[i] * math.exp(-0.5 * high * high - LOG_ROOT_2PI - log_p)
    return total


@_compiled
def log_density(
    q: Array, sizes: Array, rows: Array, index: Array, levels: Array, level_group: Array, prior: Array
) -> tuple[float, Array]:
    """q is (γ, log β, log τ, logit ρ if states are linked, effects).

    sizes   terms, groups, linked, end of the exact bounds, end of the one-sided bounds
    rows    by bound: value, weight, sign, then the design
    index   by bound: scale, specimen's effect, then each group's effect; −1 for none
    levels  by effect: share that is not centred, log unit, then the shear
    prior   by scale: dof, squares, centre, precision, reference log β, scale of τ
    """
    terms, groups, linked, exact, single = sizes[0], sizes[1], sizes[2], sizes[3], sizes[4]
    scales, bounds, count = prior.shape[1], rows.shape[1], levels.shape[1]
    at_tau = terms + scales
    at_effect = at_tau + groups + linked
    gradient = np.zeros(len(q))
    total, stretch = 0.0, 0.0

    share = 1 / (1 + math.exp(-q[at_effect - 1])) if linked else 0.0
    spread = np.empty((2, scales))  # for a bound without and with a specimen's effect
    for k in range(scales):
        t = q[terms + k]
        spread[0, k] = math.exp(t)
        spread[1, k] = math.sqrt(spread[0, k] ** 2 * (1 - share) + READING_ERROR**2)
        squares = prior[1, k] / spread[0, k] ** 2
        total -= prior[0, k] * t + 0.5 * squares + 0.5 * prior[3, k] * (t - prior[2, k]) ** 2
        gradient[terms + k] = squares - prior[0, k] - prior[3, k] * (t - prior[2, k])
        stretch += (t - prior[4, k]) / scales
    total += terms * stretch

    log_tau = np.empty(groups + linked)
    for g in range(groups):
        log_tau[g] = q[at_tau + g]
    if linked:
        log_tau[groups] = q[terms] + 0.5 * math.log(share)
    effect, multiplier, precision = np.empty(count), np.empty(count), np.exp(-2 * log_tau)
    for j in range(count):
        log_multiplier = levels[1, j] + levels[0, j] * log_tau[level_group[j]]
        multiplier[j] = math.exp(log_multiplier)
        effect[j] = q[at_effect + j] * multiplier[j]
        total += log_multiplier - log_tau[level_group[j]] - 0.5 * effect[j] ** 2 * precision[level_group[j]]

    z = rows[0].copy()
    for c in range(terms):
        phi = math.exp(stretch) * q[c]
        for j in range(count):
            phi -= levels[2 + c, j] * effect[j]
        for i in range(bounds):
            z[i] -= rows[3 + c, i] * phi
    for i in range(bounds):
        for g in range(groups):
            if index[2 + g, i] >= 0:
                z[i] -= rows[2, i] * effect[index[2 + g, i]]
        if index[1, i] >= 0:
            z[i] -= rows[2, i] * effect[index[1, i]] * spread[0, index[0, i]] / spread[0, 0]
        z[i] /= spread[int(index[1, i] >= 0), index[0, i]]
    slope = np.empty(bounds)
    total += _likelihood(z, rows[1], exact, single, slope)

    # The chain rule, back through the same steps.
    by_effect, by_spread, exact_weight = np.zeros(count), np.zeros((2, scales)), np.zeros((2, scales))
    for i in range(bounds):
        own, k = int(index[1, i] >= 0), index[0, i]
        by_spread[own, k] -= slope[i] * z[i]
        if i < exact:
            exact_weight[own, k] += rows[1, i]
        slope[i] /= -spread[own, k]
        for g in range(groups):
            if index[2 + g, i] >= 0:
                by_effect[index[2 + g, i]] += slope[i] * rows[2, i]
        if own:
            pull = slope[i] * rows[2, i] * spread[0, k] / spread[0, 0]
            by_effect[index[1, i]] += pull
            gradient[terms + k] += pull * effect[index[1, i]]
            gradient[terms] -= pull * effect[index[1, i]]
    by_stretch = float(terms)
    for c in range(terms):
        by_phi = 0.0
        for i in range(bounds):
            by_phi += rows[3 + c, i] * slope[i]
        gradient[c] = by_phi * math.exp(stretch)
        by_stretch += gradient[c] * q[c]
        for j in range(count):
            by_effect[j] -= levels[2 + c, j] * by_phi
    by_log_tau = np.zeros(groups + linked)
    for j in range(count):
        g = level_group[j]
        pull = by_effect[j] - effect[j] * precision[g]
        gradient[at_effect + j] = pull * multiplier[j]
        by_log_tau[g] += levels[0, j] * (pull * effect[j] + 1) - 1 + effect[j] ** 2 * precision[g]
    for g in range(groups):
        ratio = math.exp(2 * log_tau[g]) / prior[5, 0] ** 2
        total += log_tau[g] - 0.5 * ratio
        gradient[at_tau + g] = by_log_tau[g] + 1 - ratio
    if linked:  # ρ is uniform
        total += math.log(share * (1 - share))
        gradient[terms] += by_log_tau[groups]
        gradient[at_effect - 1] = 1 - 2 * share + 0.5 * (1 - share) * by_log_tau[groups]
    for k in range(scales):
        total -= exact_weight[0, k] * q[terms + k] + exact_weight[1, k] * math.log(spread[1, k])
        within = (by_spread[1, k] - exact_weight[1, k]) * (1 - share) * (spread[0, k] / spread[1, k]) ** 2
        gradient[terms + k] += by_spread[0, k] - exact_weight[0, k] + within + by_stretch / scales
        if linked:
            gradient[at_effect - 1] -= 0.5 * share * within
    return total, gradient


# A C function gets its data through one pointer, and is cached only with the code in its own file.
_HEADER = 8


def pack(sizes: Array, rows: Array, index: Array, levels: Array, level_group: Array, prior: Array) -> Array:
    header = np.r_[sizes, rows.shape[1], levels.shape[1], prior.shape[1]]
    whole = np.concatenate([header, index.ravel(), level_group]).astype(np.int64)
    return np.concatenate([whole.view(float), rows.ravel(), levels.ravel(), prior.ravel()])


def evaluate(size: Any, q: Any, gradient: Any, value: Any, packed: Any) -> int:
    sizes = numba.carray(packed, (_HEADER,)).view(np.int64)
    terms, groups, bounds, count, scales = sizes[0], sizes[1], sizes[5], sizes[6], sizes[7]
    at_group = _HEADER + (2 + groups) * bounds
    at_rows = at_group + count
    at_levels = at_rows + (3 + terms) * bounds
    at_prior = at_levels + (2 + terms) * count
    data = numba.carray(packed, (at_prior + 6 * scales,))
    total, slope = log_density(
        numba.carray(q, (size,)),
        sizes,
        data[at_rows:at_levels].reshape(3 + terms, bounds),
        data[_HEADER:at_group].view(np.int64).reshape(2 + groups, bounds),
        data[at_levels:at_prior].reshape(2 + terms, count),
        data[at_group:at_rows].view(np.int64),
        data[at_prior:].reshape(6, scales),
    )
    value[0] = total
    for i in range(len(slope)):
        gradient[i] = slope[i]
        total += slope[i]
    return 0 if math.isfinite(total) else 4  # nutpie's code for a point to step back from


def copy_point(size: Any, _: Any, q: Any, out: Any, packed: Any) -> int:
    for i in range(size):
        out[i] = q[i]
    return 0
