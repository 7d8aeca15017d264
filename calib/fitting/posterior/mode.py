"""The posterior mode, by Newton's method."""

from dataclasses import dataclass

import numpy as np

from calib.arrays import Array
from calib.fitting.posterior.likelihood import Likelihood
from calib.fitting.posterior.priors import Prior


@dataclass(frozen=True)
class Mode:
    """In (φ, log σ), where θ = origin + basis φ."""

    point: Array
    root: Array  # the Laplace covariance is root @ root.T
    converged: bool
    stack: Likelihood
    origin: Array
    basis: Array

    @property
    def theta(self) -> Array:
        return self.origin + self.basis @ self.point[: len(self.origin)]

    @property
    def log_sigma(self) -> Array:
        return self.point[len(self.origin) :]


def find_mode(likelihood: Likelihood, prior: Prior, jacobian: bool = True) -> Mode:
    """With `jacobian`, the mode in the samplers' coordinates, (θ/σ, log σ); without, of the bare density."""
    stack, origin, basis = likelihood.whitened()
    size, scales = len(origin), len(prior.dof)
    power = size / scales if jacobian else 0.0

    def objective(point: Array) -> tuple[float, Array, Array]:
        t = point[size:]
        value, gradient, hessian = stack.derivatives(point[:size], t)
        squares = prior.squares * np.exp(-2 * t)
        gradient[size:] += power - prior.dof + squares - prior.precision * (t - prior.centre)
        hessian[size:, size:] -= np.diag(2 * squares + prior.precision)
        return value + float(prior.log_density(t)) + power * t.sum(), gradient, hessian

    of_all = stack.weight @ stack.value**2 + prior.squares.sum()
    spread = np.sqrt(of_all / (stack.weight.sum() + prior.dof.sum()))
    spread = max(spread, np.exp(prior.centre.mean())) if prior.precision.any() else spread or 1.0
    point = np.concatenate([_ordered_start(stack, spread), np.full(scales, np.log(spread))])
    value, gradient, hessian = objective(point)
    root = np.eye(len(point))
    converged = False
    for _ in range(300):
        if not np.isfinite(hessian).all():
            break
        root = _inverse_root(-hessian)
        step = root @ (root.T @ gradient)
        converged = bool(gradient @ step < 1e-9)
        if converged:
            break
        step /= max(1.0, np.abs(step[size:]).max())
        for _ in range(40):
            trial = objective(point + step)
            if trial[0] >= value - 1e-13 * abs(value) and np.isfinite(trial[2]).all():
                break
            step /= 2
        else:
            break
        point = point + step
        value, gradient, hessian = trial
    return Mode(point, root, converged, stack, origin, basis)


def _inverse_root(curvature: Array) -> Array:
    """Of a matrix made positive definite, so that a step always climbs."""
    unit = 1 / np.sqrt(np.maximum(np.abs(np.diag(curvature)), 1e-200))
    values, vectors = np.linalg.eigh(curvature * unit * unit[:, None])
    return unit[:, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1e-12))


def _ordered_start(stack: Likelihood, spread: float) -> Array:
    """Least squares, moved so that the thresholds of ordered states are apart and in order."""
    apart = stack.x[stack.low] - stack.x[stack.high]
    between_states = np.abs(apart).sum(axis=1) > 1e-9 * np.abs(stack.x[stack.low]).sum(axis=1)
    gaps = (stack.value[stack.high] - stack.value[stack.low])[between_states]
    if not between_states.any():
        return np.zeros(stack.x.shape[1])
    return np.linalg.lstsq(apart[between_states], 0.5 * spread - gaps, rcond=1e-8)[0]
