"""The first-order reliability method, by the improved HL-RF search (Zhang and Der Kiureghian 1995)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from calib.arrays import Array
from calib.errors import InputError

LimitState = Callable[[Array], Array]
Gradient = Callable[[Array], Array]  # at one point

_STEP = 1e-5


@dataclass(frozen=True)
class DesignPoint:
    """The likeliest point of failure, `point = beta * alpha`. Check `converged` before using it."""

    point: Array
    beta: float
    alpha: Array
    gradient: Array
    converged: bool
    evaluations: int

    @property
    def probability(self) -> float:
        return float(ndtr(-self.beta))

    @property
    def importance(self) -> Array:
        """Each variable's share of the variance of the linearised limit state."""
        return self.alpha**2


def evaluate(limit_state: LimitState, points: Array) -> Array:
    values = np.asarray(limit_state(points), dtype=float)
    if values.shape != (len(points),):
        raise InputError(f"A limit state returns one value for each row; {len(points)} rows gave shape {values.shape}.")
    return values


def form(
    limit_state: LimitState,
    variables: int,
    *,
    gradient: Gradient | None = None,
    start: Array | None = None,
    tolerance: float = 1e-4,
) -> DesignPoint:
    """Without `gradient`, central differences are taken. The search is local: it finds one design point."""
    evaluations = 0

    def values(points: Array) -> Array:
        nonlocal evaluations
        evaluations += len(points)
        return evaluate(limit_state, points)

    def slope_at(u: Array) -> Array:
        nonlocal evaluations
        if gradient is not None:
            evaluations += 1
            return np.asarray(gradient(u), dtype=float)
        steps = _STEP * np.eye(variables)
        both = values(np.concatenate([u + steps, u - steps]))
        return (both[:variables] - both[variables:]) / (2 * _STEP)

    u = np.zeros(variables) if start is None else np.array(start, dtype=float)
    value = values(u[None])[0]
    converged = False
    alpha = slope = np.zeros(variables)
    for _ in range(200):
        slope = slope_at(u)
        norm = np.linalg.norm(slope)
        if not np.isfinite(value) or not 0 < norm < np.inf:
            break
        alpha = -slope / norm
        # β is stationary at the design point, so a small misalignment changes it by its square.
        misaligned = np.linalg.norm(u - (alpha @ u) * alpha) / max(1.0, float(np.linalg.norm(u)))
        converged = bool(abs(value) / norm < tolerance and misaligned < 10 * tolerance)
        if converged:
            break
        target = (alpha @ u + value / norm) * alpha
        step = (target - u) * min(1.0, 5 / np.linalg.norm(target - u))
        penalty = 2 * np.max([np.linalg.norm(u), np.linalg.norm(u + step), 1.0]) / norm
        merit = 0.5 * u @ u + penalty * abs(value)
        descent = u @ step + penalty * np.sign(value) * (slope @ step)
        for length in 0.5 ** np.arange(16):
            trial = u + length * step
            trial_value = values(trial[None])[0]
            if 0.5 * trial @ trial + penalty * abs(trial_value) <= merit + 0.3 * length * descent:
                break
        else:
            # At a kink the gradient jumps and no step helps; the point stands if it is on the surface.
            converged = bool(abs(value) / norm < 0.01 and misaligned < 0.5)
            alpha = u / np.linalg.norm(u) * np.sign(alpha @ u) if converged and u.any() else alpha
            break
        u, value = trial, trial_value
    return DesignPoint(u, float(alpha @ u), alpha, slope, converged, evaluations)
