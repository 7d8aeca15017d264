"""Demands at each intensity: lognormal as a rule, and joined by a normal copula."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri

from calib.arrays import Array, normal_grid
from calib.errors import InputError
from calib.exchange.distributions import Distribution
from calib.loss.building.stated import Shift
from calib.loss.building.uncertain_demands import FewAnalyses, FittedDemands
from calib.models.posterior import Posterior
from calib.tables.demand_types import INTENSITIES, DemandType, code_of
from calib.tables.meaning import Meaning

NON_DIRECTIONAL = 1.2  # FEMA P-58: times the larger of the two directions

# A demand's type, location and direction. None stands for every location, or both directions.
Key = tuple[str, int | None, int | None]


@dataclass(frozen=True)
class DemandSource:
    """The demand that a component sees: the greatest of some columns, times a factor."""

    columns: tuple[int, ...]
    factor: float = 1.0


@dataclass(frozen=True)
class Empirical:
    """The analyses' own values, each as likely as the next."""

    values: Array

    def at_score(self, score: Array) -> Array:
        rank = (ndtr(score) * len(self.values)).astype(int)
        return self.values[np.minimum(rank, len(self.values) - 1)]


Marginal = Distribution | Empirical
LEAST_DEMAND = 1e-12  # stands for zero, which has no logarithm


@dataclass(frozen=True)
class Demands:
    keys: tuple[Key, ...]
    im: Array
    log_median: Array  # (stripes, keys), in base units
    beta: Array
    root: Array  # (stripes, keys, factors); its first factor explains the most
    analyses: Array  # how many each stripe rests on; infinite if not stated
    collapsed: Array | None = None  # the share of each stripe's analyses
    marginals: dict[tuple[int, int], Marginal] = field(default_factory=dict)  # by stripe and column, if not lognormal
    non_directional: dict[str, float] | None = None  # by type, where the file states them
    periods: dict[str, float] = field(default_factory=dict)  # of the spectral types
    unusable: dict[str, str] = field(default_factory=dict)  # by type, what a component that needs it is told
    # With it, the medians and dispersions above are a typical draw's.
    uncertainty: FewAnalyses | FittedDemands | None = None
    has_analyses: bool = False  # some stripe comes from raw results
    error: Shift | None = None  # of the structural model, so in every demand but those of the ground's motion
    holds_error: bool = False  # the dispersions above include it

    @property
    def is_structural(self) -> Array:
        return np.array([code_of(key[0]) not in INTENSITIES for key in self.keys])

    @property
    def factors(self) -> int:
        return self.root.shape[2]

    @property
    def types(self) -> list[str]:
        return list(dict.fromkeys(key[0] for key in self.keys if key[0]))

    def between(self, im: Array, values: Array) -> Array:
        """Values by stripe, interpolated in log intensity."""
        if len(im) > 1 and not np.ptp(im):  # the samples of one stripe
            return np.broadcast_to(self.between(im[:1], values), (len(im), *values.shape[1:]))
        position = self._position(im)
        below = np.minimum(position.astype(int), len(self.im) - 1)
        share = (position - below).reshape(-1, *[1] * (values.ndim - 1))
        return values[below] * (1 - share) + values[np.minimum(below + 1, len(self.im) - 1)] * share

    def _position(self, im: Array) -> Array:
        return np.interp(np.log(im), np.log(self.im), np.arange(len(self.im)))

    def nearest(self, im: Array) -> Array:
        """The stripe whose correlation holds at each intensity."""
        return np.rint(self._position(im)).astype(int)

    def log_values(self, im: Array, normals: Array, draws: Sequence[Posterior] = ()) -> Array:
        """(keys, samples) from standard normals (samples, factors); any further columns are not the demands'.

        With the models' `draws`, demands that are uncertain give (keys, draws, samples).
        """
        logs = self.as_analysed(im, normals, draws)
        if not (self.error and draws):
            return logs
        shift = np.multiply.outer(self.is_structural, np.atleast_2d(self.error.of(draws)))
        return (logs if logs.ndim == 3 else logs[:, None]) + shift

    def as_analysed(self, im: Array, normals: Array, draws: Sequence[Posterior]) -> Array:
        """The same, before the structural model's error."""
        nearest = self.nearest(im)
        normals = normals[:, : self.factors]
        uncertainty = self.uncertainty if draws else None
        if isinstance(uncertainty, FittedDemands):
            return uncertainty.log_values(im, normals, draws[uncertainty.index])
        normals = uncertainty.normals(normals, nearest, draws[uncertainty.index]) if uncertainty else normals
        scores = np.empty((*normals.shape[:-1], len(self.keys)))
        for stripe in np.unique(nearest):
            scores[..., nearest == stripe, :] = normals[..., nearest == stripe, :] @ self.root[stripe].T
        beta = self.between(im, self.beta)
        if self.error and self.holds_error and draws:
            scores *= np.sqrt(1 - (self.error.beta / np.where(self.is_structural, beta, np.inf)) ** 2)
        logs = self.between(im, self.log_median) + beta * scores
        position = self._position(im) if self.marginals else nearest
        for (stripe, column), marginal in self.marginals.items():
            share = 1 - np.abs(position - stripe)
            near = slice(None) if len(self.im) == 1 else np.flatnonzero(share > 0)
            own = np.log(np.maximum(marginal.at_score(scores[..., near, column]), LEAST_DEMAND))
            plain = self.log_median[stripe, column] + self.beta[stripe, column] * scores[..., near, column]
            logs[..., near, column] += share[near] * (own - plain)
        return np.ascontiguousarray(np.moveaxis(logs, -1, 0))

    @property
    def is_empirical(self) -> bool:
        return any(isinstance(own, Empirical) for own in self.marginals.values())

    def rule(self, size: int, count: int) -> tuple[Array, Array]:
        """Nodes and weights for `size` standard normals: an even grid for one, `count` Sobol points for several."""
        if size > 1:
            from scipy.stats import qmc

            return ndtri(qmc.Sobol(size, seed=0).random(count)), np.full(count, 1 / count)
        if self.is_empirical:
            empirical = [own for own in self.marginals.values() if isinstance(own, Empirical)]
            count = max(len(own.values) for own in empirical)
            count *= -(-140 // count)
            return ndtri((np.arange(count)[:, None] + 0.5) / count), np.full(count, 1 / count)
        nodes, weights = normal_grid(141, 5.6)
        return nodes[:, None], weights

    def require(self, kind: str) -> None:
        if kind in self.unusable:
            raise InputError(f"needs the demand {kind}. {self.unusable[kind]}")
        if kind not in self.types:
            raise InputError(f"needs the demand {kind}, but the demands are only {', '.join(self.types) or 'im'}.")

    def name_of(self, meaning: Meaning) -> str:
        return DemandType(meaning.kind or "", meaning.period).among(self.periods)

    def locations(self, kind: str) -> list[int]:
        return sorted({place for own, place, _ in self.keys if own == kind and place is not None})

    def directions(self, kind: str) -> list[int]:
        """Beside a demand of one direction, one that names none stands for the other too."""
        named = {direction for own, _, direction in self.keys if own == kind and direction}
        has_general = any(own == kind and direction is None for own, _, direction in self.keys)
        return sorted(named | {1, 2} if named and has_general else named)

    def demand_source(self, kind: str, location: int | None, direction: int | None) -> DemandSource:
        """Direction 0 is non-directional."""
        self.require(kind)
        places = self.locations(kind)
        # A demand of the whole building or of the ground has one location, whatever its number.
        if len(places) == 1 and code_of(kind) in ("PRD", *INTENSITIES):
            location = places[0]
        columns = {key: column for column, key in enumerate(self.keys)}

        def find(way: int | None) -> int | None:
            tried = [(kind, location, way), (kind, location, None), (kind, None, None)]
            return next((columns[key] for key in tried if key in columns), None)

        stated = self.non_directional
        if direction == 0 and (kind, location, 0) in columns and stated is None:
            return DemandSource((columns[kind, location, 0],))
        ways: Sequence[int | None] = (direction,)
        if direction == 0:
            ways = (1, 2) if stated is None else range(10)
        found = {column for way in ways if (column := find(way)) is not None}
        if not found:
            way = f", direction {direction}" if direction else ""
            raise InputError(f"needs the demand {kind} at location {location}{way}, which [demands] does not give.")
        factor = stated.get(kind, stated.get("ALL", NON_DIRECTIONAL)) if stated else NON_DIRECTIONAL
        return DemandSource(tuple(sorted(found)), factor if direction == 0 else 1.0)
