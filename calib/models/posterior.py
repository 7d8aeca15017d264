"""Joint draws of a model's parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib.arrays import Array

# In the order of the summary's parameters.
BLOCKS = ("theta", "constants", "power", "sigma", "gamma", "tau", "state_correlation")


@dataclass(frozen=True)
class Posterior:
    """Chain after chain along the first axis. None stands for parameters that the model does not have."""

    theta: Array  # (draws, coefficients)
    sigma: Array  # (draws, 1), or (draws, states) where each state has its own
    tau: Array  # (draws, groups)
    state_correlation: Array | None = None  # between the states of one specimen
    chains: int = 4
    constants: Array | None = None  # (draws, constants)
    power: Array | None = None  # Box-Cox's λ, where it is fitted
    gamma: Array | None = None  # (draws, scatter terms)

    def __len__(self) -> int:
        return len(self.sigma)

    @property
    def blocks(self) -> dict[str, Array]:
        return {name: draws for name in BLOCKS if (draws := getattr(self, name)) is not None}

    def scatter(self, state: int = 0, factor: Array | float = 1.0) -> Array:
        """The deviation of T(y) for a new specimen of a new programme. `factor` is that of the scatter terms."""
        sigma = self.sigma[..., min(state, self.sigma.shape[-1] - 1)]
        return np.sqrt((sigma * factor) ** 2 + (self.tau**2).sum(axis=-1))

    def mapped(self, function: Callable[[Array], Array], chains: int = 1) -> "Posterior":
        blocks: dict[str, Any] = {name: function(draws) for name, draws in self.blocks.items()}
        return replace(self, **blocks, chains=chains)

    def take(self, which: Any) -> "Posterior":
        if isinstance(which, np.ndarray) and which.dtype.kind == "i":
            return self.mapped(lambda draws: draws.take(which, axis=0))  # several times quicker than indexing
        return self.mapped(lambda draws: draws[which])

    def every(self, most: int) -> slice:
        """Picks at most so many draws, evenly."""
        return slice(None, None, -(-len(self) // most))

    def thinned(self, most: int) -> "Posterior":
        return self.take(self.every(most))

    def median(self) -> "Posterior":
        """One draw."""
        return self.mapped(lambda draws: np.median(draws, axis=0, keepdims=True))

    def matrix(self) -> Array:
        return np.column_stack(list(self.blocks.values()))

    @staticmethod
    def joined(parts: Sequence["Posterior"]) -> "Posterior":
        blocks: dict[str, Any] = {}
        for name in parts[0].blocks:
            blocks[name] = np.concatenate([getattr(part, name) for part in parts])
        return Posterior(**blocks)
