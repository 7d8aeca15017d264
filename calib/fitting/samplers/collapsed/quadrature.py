"""The true probability of the bounded rows over that of their stand-ins, averaged over the group effects.

The Gauss-Hermite nodes lie on the linear model's posterior of each programme's effect and, given that, each specimen's.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from calib.arrays import Array, log_between
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers.collapsed.hierarchy import summed, summing
from calib.fitting.samplers.collapsed.linear_model import Conditional, LinearModel
from calib.fitting.samplers.collapsed.sites import between

_LEAST, _GREATEST, _STEPS = -12.0, 6.0, 4096  # of the table of log Φ, and its steps in one deviation
_BLOCK = 65_536  # look-ups at a time, which stay in the cache


@cache
def _table() -> Array:
    return log_ndtr(np.arange(_LEAST, _GREATEST, 1 / _STEPS) + 0.5 / _STEPS).astype(np.float32)


def _looked_up(terms: Array, powers: Array) -> Array:
    """log Φ(terms @ powers), some ten times quicker than by the function."""
    scaled = terms.reshape(-1, 3).astype(np.float32)
    powers = (powers * _STEPS).astype(np.float32)
    scaled[:, 0] -= _LEAST
    values = np.empty((len(scaled), powers.shape[1]), dtype=np.float32)
    step = _BLOCK // powers.shape[1]
    for start in range(0, len(scaled), step):
        position = scaled[start : start + step] @ powers
        own = values[start : start + step]
        _table().take(position.astype(np.intp), mode="clip", out=own)
        if not 0 <= position.min() <= position.max() < 1e15:
            far = ~((position >= 0) & (position < 1e15))
            own[far] = log_ndtr(position[far] / _STEPS + _LEAST)
    return values.reshape(*terms.shape[:2], -1)


@dataclass(frozen=True)
class Rule:
    outer: int
    inner: int
    tabulated: bool = False

    @cached_property
    def nodes(self) -> list[tuple[Array, Array]]:
        rules = map(np.polynomial.hermite_e.hermegauss, (self.outer, self.inner))
        return [(nodes, weights / weights.sum()) for nodes, weights in rules]

    @cached_property
    def powers(self) -> Array:
        """1, s, t, s², st and t² at each pair of an outer node s and an inner node t."""
        grids = np.meshgrid(self.nodes[0][0], self.nodes[1][0], indexing="ij")
        s, t = (grid.ravel() for grid in grids)
        return np.array([np.ones(len(s)), s, t, s**2, s * t, t**2])


@dataclass(frozen=True)
class Effects:
    """In the linear model, with s and t standard normal, a programme's effect is outer_mean + outer_sd·s, and a
    specimen's is inner_mean + by_outer·s + inner_sd·t. Each is (levels, draws)."""

    outer_mean: Array
    outer_sd: Array
    inner_mean: Array
    by_outer: Array
    inner_sd: Array
    parent: Array  # of each specimen

    @classmethod
    def of(cls, model: LinearModel, state: Conditional, phi: Array) -> "Effects":
        assert state.inner is not None
        beta = state.beta(phi)
        unit = state.noise.unit
        inner = state.inner
        mean = deviation = np.zeros((1, len(phi)))
        parent = np.zeros(len(inner.precision), dtype=int)
        if state.outer and model.hierarchy.outer:
            mean = state.outer.mean(beta)
            deviation = unit / np.sqrt(state.outer.precision)
            parent = model.hierarchy.outer.level
        pull = inner.coupling / inner.precision
        return cls(
            mean,
            deviation,
            inner.mean(beta) - pull * mean[parent],
            -pull * deviation[parent],
            unit / np.sqrt(inner.precision),
            parent,
        )


@dataclass(frozen=True)
class Integrand:
    log_ratio: Array  # for each draw
    outer: Array | None = None  # the posterior weight of each programme's nodes, (programmes, draws, nodes)
    inner: Array | None = None  # of the specimens that have bounds, given an outer node, but for a factor


@dataclass(frozen=True)
class Quadrature:
    model: LinearModel
    rule: Rule

    @cached_property
    def _rows(self) -> Array:
        """The bounded intervals, those with an open end first."""
        problem = self.model.problem
        closed = np.isfinite(problem.lower.value) & np.isfinite(problem.upper.value)
        return np.concatenate([np.flatnonzero(~closed), np.flatnonzero(closed & ~problem.exact)])

    @cached_property
    def _part(self) -> Problem:
        return self.model.problem.take(self._rows)

    @cached_property
    def _open(self) -> int:
        return int((np.isinf(self._part.lower.value) | np.isinf(self._part.upper.value)).sum())

    @cached_property
    def _specimens(self) -> tuple[Array, Any]:
        """Those that have bounds, and the matrix that sums their rows."""
        assert self.model.hierarchy.inner is not None
        specimens, level = np.unique(self.model.hierarchy.inner.level[self._rows], return_inverse=True)
        return specimens, summing(level, self._part.weight.astype(np.float32), len(specimens))

    @property
    def work(self) -> int:
        """For one draw, in look-ups of the table."""
        nodes = self.rule.outer * self.rule.inner
        return (nodes * (1 if self.rule.tabulated else 6) + 15) * self._open + (12 * nodes + 15) * (
            len(self._rows) - self._open
        )

    def integrand(self, state: Conditional, phi: Array) -> Integrand:
        model = self.model
        rows = self._rows
        part = self._part
        split = self._open
        rule = self.rule
        if not len(rows):
            return Integrand(np.zeros(len(phi)))
        sites, noise, tier = model.sites, state.noise, model.hierarchy.inner
        low, high = part.margins(replace(state.drawn, theta=model.theta(phi)))
        of_low = 1 / (noise.unit * noise.low[rows])
        of_high = 1 / (noise.unit * noise.high[rows])
        widths = np.searchsorted(rows[split:], model.between_states) + split
        total = np.zeros(len(phi))
        if len(widths):
            width = ((high - low) * of_high)[widths] + sites.width_offset[rows[widths], None]
            total += 0.5 * (part.weight * sites.width_precision[rows])[widths] @ width**2
        shift = model.hierarchy.indicators[rows] @ phi[:, : model.crossed].T if model.crossed else 0.0
        by_outer = by_inner = np.zeros(low.shape)
        if tier:
            effects = Effects.of(model, state, phi)
            level = tier.level[rows]
            loading = noise.loading[rows]
            parent = effects.parent[level]
            shift = shift + effects.outer_mean[parent] + loading * effects.inner_mean[level]
            by_outer = effects.outer_sd[parent] + loading * effects.by_outer[level]
            by_inner = loading * effects.inner_sd[level]
        low, high = low - shift, high - shift

        def scores(margin: Array, factor: Array, own: slice) -> Array:
            """The coefficients of 1, s and t."""
            return np.stack([margin * factor, by_outer[own] * -factor, by_inner[own] * -factor], axis=-1)

        powers = rule.powers
        ends = slice(split)
        pairs = slice(split, None)
        under = np.isinf(part.lower.value[ends, None])
        finite_margin = np.where(under, high[ends], low[ends])
        single = scores(finite_margin, np.where(under, of_high[ends], -of_low[ends]), ends)
        linear = powers[:3]
        is_tabled = rule.tabulated and split
        log_p = _looked_up(single, linear) if is_tabled else log_ndtr(single @ linear)
        if split < len(rows):
            both = (
                scores(end[pairs], factor[pairs], pairs) @ powers[:3]
                for end, factor in ((low, of_low), (high, of_high))
            )
            log_p = np.concatenate([log_p, log_between(*both)])
        root = np.sqrt(0.5 * sites.precision[rows, None])
        a = root * (between(low, high, sites.share[rows, None]) * of_high + sites.offset[rows, None])
        if not tier:
            return Integrand(total + part.weight @ (log_p[..., 0] + a**2))

        specimens, matrix = self._specimens
        b = by_outer * (-root * of_high)
        c = by_inner * (-root * of_high)
        constant = a**2 + log_p[..., log_p.shape[-1] // 2]
        total += part.weight @ constant
        # What is left is near zero at every node, and so safe to exponentiate.
        of_square = (a**2 - constant, 2 * a * b, 2 * a * c, b**2, 2 * b * c, c**2)
        terms = np.stack([matrix @ own for own in of_square], axis=-1)
        values = summed(matrix, log_p)
        quadratic = terms.reshape(-1, 6).astype(values.dtype) @ powers.astype(values.dtype)
        values += quadratic.reshape(values.shape)
        inner = np.exp(np.clip(values, -80, 80, out=values), out=values).reshape(-1, rule.inner)
        (_, outer_weights), (_, inner_weights) = rule.nodes
        integral = inner @ inner_weights.astype(inner.dtype)
        by_specimen = np.log(integral).reshape(len(specimens), len(phi), -1)
        to_parent = summing(effects.parent[specimens], np.ones(len(specimens)), len(effects.outer_mean))
        outer = summed(to_parent, by_specimen)
        top = outer.max(axis=-1, keepdims=True)
        outer = np.exp(outer - top) * outer_weights
        mass = outer.sum(axis=-1, keepdims=True)
        return Integrand(total + (top + np.log(mass))[..., 0].sum(axis=0), outer / mass, inner)

    def draw_effects(self, state: Conditional, phi: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Of the outer and the inner tier. With bounds, they come from the normal that has their true moments."""
        effects = Effects.of(self.model, state, phi)
        found = self.integrand(state, phi)
        s = rng.standard_normal(effects.outer_mean.shape)
        t = rng.standard_normal(effects.inner_mean.shape)
        if found.outer is not None and found.inner is not None:
            (nodes, _), (inner_nodes, inner_weights) = self.rule.nodes
            specimens = self._specimens[0]
            mean = found.outer @ nodes
            variance = np.maximum(found.outer @ nodes**2 - mean**2, 1e-12)
            s = mean + np.sqrt(variance) * s
            mass, first, second = (
                (found.inner @ (inner_weights * inner_nodes**power).astype(found.inner.dtype)).reshape(
                    len(specimens), len(phi), -1
                )
                for power in range(3)
            )
            parent = effects.parent[specimens]
            weight = found.outer[parent] / mass
            centre = (weight * first).sum(axis=-1)
            square = (weight * second).sum(axis=-1)
            slope = ((weight * first) @ nodes - centre * mean[parent]) / variance[parent]
            spread = np.sqrt(np.maximum(square - centre**2 - slope**2 * variance[parent], 0))
            t[specimens] = centre + slope * (s - mean)[parent] + spread * t[specimens]
        inner = effects.inner_mean + effects.by_outer * s[effects.parent] + effects.inner_sd * t
        return effects.outer_mean + effects.outer_sd * s, inner
