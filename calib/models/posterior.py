"""Joint draws of a model's parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.arrays import Array


@dataclass(frozen=True)
class Posterior:
    """Joint draws, chain after chain along the first axis."""

    theta: Array  # (draws, coefficients)
    sigma: Array  # (draws, 1), or (draws, states) where each state has its own
    tau: Array  # (draws, groups)
    state_correlation: Array | None = None  # between the states of one specimen
    chains: int = 4

    def __len__(self) -> int:
        return len(self.sigma)

    def scatter(self, state: int = 0) -> Array:
        """The deviation of T(y) for a new specimen of a new programme."""
        return np.sqrt(self.sigma[..., min(state, self.sigma.shape[-1] - 1)] ** 2 + (self.tau**2).sum(axis=-1))

    def take(self, which: Any) -> "Posterior":
        return Posterior(self.theta[which], self.sigma[which], self.tau[which], None, 1)

    def thinned(self, most: int) -> "Posterior":
        return self.take(slice(None, None, -(-len(self) // most)))

    def matrix(self) -> Array:
        extra = [] if self.state_correlation is None else [self.state_correlation]
        return np.column_stack([self.theta, self.sigma, self.tau, *extra])
