"""The one likelihood: a normal density for an exact value, a normal probability for an interval."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from calib.arrays import LOG_ROOT_2PI, Array, log_between, triangular_factor
from calib.fitting.posterior.problem import Problem


class _Bounds(NamedTuple):
    x: Array
    value: Array
    scale: Array
    weight: Array
    interval: Array
    sign: Array


@dataclass(frozen=True)
class Likelihood:
    """Every finite bound in one stack, with score z = (value − x θ) / σ[scale].

    The stack runs: exact values (the prior's rows first), one-sided bounds, lower ends, upper ends.
    A one-sided bound is signed so that its probability is Φ(z).
    """

    x: Array
    value: Array
    scale: Array
    weight: Array
    interval: Array  # where each bound comes from; −1 for the prior's rows
    sign: Array
    exact: slice
    single: slice
    low: slice
    high: slice

    @classmethod
    def of(cls, problem: Problem) -> "Likelihood":
        has_lower = np.isfinite(problem.lower.value)
        has_upper = np.isfinite(problem.upper.value)
        both = has_lower & has_upper & ~problem.exact
        prior = problem.prior
        ones = np.ones(len(prior.value))
        parts = [_Bounds(prior.x, prior.value, prior.scale, weight=ones, interval=-ones.astype(int), sign=ones)]
        for side, which, sign in (
            (problem.upper, problem.exact, 1.0),
            (problem.upper, has_upper & ~has_lower, 1.0),
            (problem.lower, has_lower & ~has_upper, -1.0),
            (problem.lower, both, 1.0),
            (problem.upper, both, 1.0),
        ):
            at = np.flatnonzero(which)
            signs = np.full(len(at), sign)
            x, value = sign * side.x[at], sign * side.value[at]
            parts.append(_Bounds(x, value, side.scale[at], problem.weight[at], at, signs))
        _, exact, _, single, low, high = np.cumsum([len(part.value) for part in parts]).tolist()
        return cls(
            **_Bounds(*map(np.concatenate, zip(*parts, strict=True)))._asdict(),
            exact=slice(0, exact),
            single=slice(exact, single),
            low=slice(single, low),
            high=slice(low, high),
        )

    def whitened(self) -> tuple["Likelihood", Array, Array]:
        """The same in φ, where θ = origin + basis φ, the columns are orthonormal and φ = 0 is least squares."""
        root = np.sqrt(self.weight)
        q, r = np.linalg.qr(self.x * root[:, None])
        basis = np.linalg.inv(r)
        origin = basis @ (q.T @ (self.value * root))
        return replace(self, x=q / root[:, None], value=self.value - self.x @ origin), origin, basis

    def evaluator(self) -> "Evaluator":
        counts, factors = [], []
        for scale in range(int(self.scale.max(initial=0)) + 1):
            own = np.flatnonzero(self.scale[self.exact] == scale)
            root_weight = np.sqrt(self.weight[own])[:, None]
            rows = np.column_stack([self.x[own], self.value[own]]) * root_weight
            counts.append(self.weight[own].sum())
            factors.append(triangular_factor(rows) if len(own) else rows)
        return Evaluator(self, counts, factors)

    def derivatives(self, theta: Array, t: Array) -> tuple[float, Array, Array]:
        """The log likelihood with its gradient and Hessian in (θ, t = log σ)."""
        size = len(theta)
        inverse = np.exp(-t)[self.scale]
        z = (self.value - self.x @ theta) * inverse
        one, low, high = z[self.single], z[self.low], z[self.high]
        log_one = log_ndtr(one)
        log_two = log_between(low, high)
        log_p = np.concatenate([log_one, log_two, log_two])
        bounds = slice(self.single.start, None)
        with np.errstate(all="ignore"):
            ratio = np.exp(-0.5 * z[bounds] ** 2 - LOG_ROOT_2PI - log_p)
            first = np.concatenate([-z[self.exact], ratio])
            first[self.low] *= -1
            of_bounds = -first[bounds] * (z[bounds] + first[bounds])
            second = np.concatenate([-np.ones(self.exact.stop), of_bounds])
            member = np.eye(len(t))[self.scale]
            slope = -np.column_stack([self.x * inverse[:, None], member * z[:, None]])
            pull = self.weight * first
            gradient = pull @ slope
            gradient[size:] -= self.weight[self.exact] @ member[self.exact]
            hessian = slope.T @ (slope * (self.weight * second)[:, None])
            mixed = -(pull[self.low] * first[self.high])
            cross = slope[self.low].T @ (slope[self.high] * mixed[:, None])
            bend = -slope.T @ (member * pull[:, None])
            hessian += cross + cross.T
            hessian[:, size:] += bend
            hessian[size:, :size] += bend[:size].T
        exact = -0.5 * z[self.exact] ** 2 - t[self.scale[self.exact]]
        return (
            float(self.weight[: self.low.stop] @ np.concatenate([exact, log_one, log_two])),
            gradient,
            hessian,
        )


@dataclass(frozen=True)
class Evaluator:
    """The log likelihood of many draws at once. Exact values enter through their QR factor alone."""

    stack: Likelihood
    counts: list[float]
    factors: list[Array]

    def __call__(self, theta: Array, t: Array) -> Array:
        stack = self.stack
        inverse = np.exp(-t)
        total = np.zeros(len(t))
        for scale, (count, factor) in enumerate(zip(self.counts, self.factors, strict=True)):
            squares = ((factor[:, -1] - theta @ factor[:, :-1].T) ** 2).sum(axis=1)
            total -= count * t[:, scale] + 0.5 * squares * inverse[:, scale] ** 2

        def scores(run: slice) -> Array:
            z = stack.value[run] - theta @ stack.x[run].T
            z *= inverse if t.shape[1] == 1 else inverse[:, stack.scale[run]]
            return z

        total += log_ndtr(scores(stack.single)) @ stack.weight[stack.single]
        return total + log_between(scores(stack.low), scores(stack.high)) @ stack.weight[stack.low]


def shift_score(low: Array, high: Array, exact: Array) -> tuple[Array, Array]:
    """The derivative of the log likelihood for a shift of the mean, and the information on that shift."""
    log_p = np.maximum(log_between(low, high), -1e12)
    low = np.clip(low, -1e6, 1e6)
    high = np.clip(high, -1e6, 1e6)
    at_low = np.exp(np.minimum(-0.5 * low**2 - LOG_ROOT_2PI - log_p, 30))
    at_high = np.exp(np.minimum(-0.5 * high**2 - LOG_ROOT_2PI - log_p, 30))
    score = at_low - at_high
    information = np.clip(score**2 - low * at_low + high * at_high, 0, 1)
    return np.where(exact, high, score), np.where(exact, 1.0, information)
