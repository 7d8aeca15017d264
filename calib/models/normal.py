"""A posterior as a function of independent standard normal variables, which is what FORM needs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calib.arrays import Array, triangular_factor
from calib.models.model import FittedModel
from calib.models.posterior import Posterior
from calib.parallel import stream


@dataclass(frozen=True)
class _Bend:
    """The part of θ that is quadratic in some of the other coordinates."""

    drivers: Array
    centre: Array
    coefficients: Array  # (products, coordinates)

    @classmethod
    def of(cls, draws: Array, drivers: Array, thetas: int) -> "_Bend":
        centre = draws[:, drivers].mean(axis=0)
        departures = draws[:, drivers] - centre
        terms = np.column_stack([np.ones(len(draws)), departures, _products(departures)])
        coefficients = np.linalg.lstsq(terms, draws)[0][1 + len(centre) :]
        return cls(drivers, centre, coefficients * (np.arange(draws.shape[1]) < thetas))

    def __call__(self, values: Array) -> Array:
        return _products(values[..., self.drivers] - self.centre) @ self.coefficients


def _products(values: Array) -> Array:
    first, second = np.triu_indices(values.shape[-1])
    return values[..., first] * values[..., second]


@dataclass(frozen=True)
class NormalPosterior:
    """The normal with the draws' mean and covariance. σ enters by its logarithm, as does a constant that is more
    nearly normal so. Only τ² is ever used, so its sign is free.

    θ follows the constants and λ in a curve, which is taken off the draws first and put back after.
    """

    mean: Array
    root: Array
    blocks: dict[str, slice | int]  # the coordinates of each kind of parameter
    logged: Array
    least: Array  # λ and the constants stay within their draws, outside which the equation may have no value
    greatest: Array
    bend: "_Bend"

    @classmethod
    def of(cls, model: FittedModel) -> "NormalPosterior":
        posterior = replace(model.posterior, state_correlation=None)
        matrix = posterior.matrix()
        start = 0
        blocks: dict[str, slice | int] = {}
        logged, bounded = np.zeros((2, matrix.shape[1]), dtype=bool)
        for name, draws in posterior.blocks.items():
            own = slice(start, start := start + draws[0].size)
            blocks[name] = own if draws.ndim > 1 else own.start
            if name == "constants":
                logged[own] = [_skewed_like_a_lognormal(constant) for constant in draws.T]
            else:
                logged[own] = name == "sigma"
            bounded[own] = name in ("constants", "power")
        least = np.where(bounded, matrix.min(axis=0), -np.inf)
        greatest = np.where(bounded, matrix.max(axis=0), np.inf)
        draws = _coordinates(posterior, logged)
        bend = _Bend.of(draws, bounded, posterior.theta.shape[1])
        draws = draws - bend(draws)
        upper = triangular_factor((draws - draws.mean(axis=0)) / np.sqrt(len(draws) - 1))
        root = upper.T * np.where(np.diag(upper) < 0, -1, 1)
        return cls(draws.mean(axis=0), root, blocks, logged, least, greatest, bend)

    @property
    def size(self) -> int:
        return len(self.mean)

    @property
    def of_median(self) -> int:
        """So many of the first variables set the median; the rest set the scatter."""
        sigma = self.blocks["sigma"]
        assert isinstance(sigma, slice)
        return int(sigma.start)

    def at(self, normals: Array) -> Posterior:
        values = self.mean + normals @ self.root.T
        values += self.bend(values)
        values[..., self.logged] = np.exp(values[..., self.logged])
        values = np.clip(values, self.least, self.greatest)
        blocks: dict[str, Any] = {name: values[..., own] for name, own in self.blocks.items()}
        return Posterior(**blocks, chains=1)

    def representative(self, posterior: Posterior, count: int, seed: int, key: int) -> Posterior:
        """A few draws, moved slightly so that their mean and covariance are those of all."""
        rng = stream(seed, "representative", key)
        picked = rng.choice(len(posterior), count, replace=len(posterior) < count)
        chosen = _coordinates(posterior, self.logged)[picked]
        chosen = chosen - self.bend(chosen)
        if count <= 2 * self.size:
            return self.at(stream(seed, "few", key).standard_normal((count, self.size)) * (count > 1))
        orthogonal, upper = np.linalg.qr(chosen - chosen.mean(axis=0))
        return self.at(orthogonal * np.where(np.diag(upper) < 0, -1, 1) * np.sqrt(count))


def _skewed_like_a_lognormal(draws: Array) -> bool:
    def skew(values: Array) -> float:
        return float(abs(np.mean((values - values.mean()) ** 3)) / values.std() ** 3)

    return bool(draws.min() > 0) and skew(np.log(draws)) < skew(draws)


def _coordinates(posterior: Posterior, logged: Array) -> Array:
    matrix = replace(posterior, state_correlation=None).matrix()
    matrix[:, logged] = np.log(matrix[:, logged])
    return matrix
