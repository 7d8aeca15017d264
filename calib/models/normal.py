"""A posterior as a function of independent standard normal variables, which is what FORM needs."""

from dataclasses import dataclass

import numpy as np

from calib.arrays import Array, triangular_factor
from calib.models.model import FittedModel
from calib.models.posterior import Posterior
from calib.parallel import stream


@dataclass(frozen=True)
class NormalPosterior:
    """The normal with the draws' mean and covariance in (θ, log σ, τ). Only τ² is ever used, so its sign is free."""

    mean: Array
    root: Array
    coefficients: int
    scales: int

    @classmethod
    def of(cls, model: FittedModel) -> "NormalPosterior":
        posterior = model.posterior
        draws = _coordinates(posterior)
        upper = triangular_factor((draws - draws.mean(axis=0)) / np.sqrt(len(draws) - 1))
        root = upper.T * np.where(np.diag(upper) < 0, -1, 1)
        return cls(draws.mean(axis=0), root, posterior.theta.shape[1], posterior.sigma.shape[1])

    @property
    def size(self) -> int:
        return len(self.mean)

    def at(self, normals: Array) -> Posterior:
        theta, log_sigma, tau = np.split(
            self.mean + normals @ self.root.T, np.cumsum([self.coefficients, self.scales]), -1
        )
        return Posterior(theta, np.exp(log_sigma), tau, chains=1)

    def representative(self, posterior: Posterior, count: int, seed: int, key: int) -> Posterior:
        """A few draws, moved slightly so that their mean and covariance are those of all."""
        chosen = _coordinates(posterior)[
            stream(seed, "representative", key).choice(len(posterior), count, len(posterior) < count)
        ]
        if count <= 2 * self.size:
            return self.at(np.zeros((count, self.size)))
        orthogonal, upper = np.linalg.qr(chosen - chosen.mean(axis=0))
        return self.at(orthogonal * np.where(np.diag(upper) < 0, -1, 1) * np.sqrt(count))


def _coordinates(posterior: Posterior) -> Array:
    return np.column_stack([posterior.theta, np.log(posterior.sigma), posterior.tau])
