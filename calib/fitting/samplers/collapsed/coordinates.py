"""The parameters other than θ, as coordinates in which their posterior is about normal, with their prior density."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from calib.arrays import Array
from calib.fitting.posterior.priors import constant_at
from calib.fitting.posterior.problem import Problem
from calib.models.posterior import Posterior


def _sizes(problem: Problem) -> list[int]:
    equation = problem.equation
    counts = [problem.specimen is not None, equation.fits_power, len(equation.constants), len(equation.scatter_terms)]
    return [problem.scales, problem.levels.shape[1], *map(int, counts)]


@dataclass(frozen=True)
class Coordinates:
    """log σ; asinh(τ / unit); then ρ, λ, c and γ by their standard normal scores under the prior.

    In log τ, a posterior that reaches down to zero would have a long tail.
    """

    log_sigma: Array  # of the fit that has only θ and σ

    def _unit(self, problem: Problem) -> float:
        return 0.3 * min(float(np.exp(self.log_sigma.mean())), problem.prior.tau_scale)

    def start(self, problem: Problem) -> Array:
        _, groups, rho, power, _, gamma = _sizes(problem)
        constants = [problem.prior.start[name] for name in problem.equation.constants]
        log_sigma = self.log_sigma - 0.5 * np.log(1 + groups)
        parts = [log_sigma, np.full(groups, 1.5), np.zeros(rho + power), constants]
        return np.concatenate([*parts, np.zeros(gamma)])

    def parameters(self, problem: Problem, points: Array) -> tuple[Posterior, Array]:
        """With θ at zero; and the log prior density of each point."""
        prior, names = problem.prior, problem.equation.constants
        # Points this far out have no weight, and would overflow.
        points = np.clip(points, -150, 150)
        log_sigma, tau, rho, power, constants, gamma = np.split(points, np.cumsum(_sizes(problem))[:-1], axis=1)
        values = [constant_at(prior.constants[name], own) for name, own in zip(names, constants.T, strict=True)]
        drawn = Posterior(
            np.zeros((len(points), len(problem.names))),
            np.exp(log_sigma),
            self._unit(problem) * np.sinh(np.abs(tau)),
            ndtr(rho[:, 0]) if rho.shape[1] else None,
            constants=np.column_stack(values) if values else None,
            power=ndtr(power[:, 0]) if power.shape[1] else None,
            gamma=gamma * prior.gamma_scale if gamma.shape[1] else None,
        )
        half_normal = -0.5 * (drawn.tau / prior.tau_scale) ** 2
        of_tau = np.where(tau > 0, np.log(np.cosh(tau)) + half_normal, -np.inf)
        of_scores = -0.5 * (np.hstack([rho, power, constants, gamma]) ** 2).sum(axis=1)
        return drawn, prior.log_density(log_sigma) + of_tau.sum(axis=1) + of_scores
