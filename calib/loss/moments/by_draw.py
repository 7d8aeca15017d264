"""The expected loss in every epistemic draw: it ranks the draws for a method, and then gives the band."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib.arrays import BAND, Array, weighted_quantile
from calib.loss.building.building import Building
from calib.loss.building.epistemic_draws import BUILDING, HAZARD, EpistemicDraws
from calib.loss.moments.expected import Expected, Quadrature
from calib.parallel import run_chunks

# Draws at a time. On small arrays threads spend their time passing Python's lock, so many draws go in few chunks.
_CHUNK, _CHUNK_IF_UNCERTAIN, _MOST_CHUNKS = 1000, 250, 8


@dataclass(frozen=True)
class Correction:
    """A method's loss of a standing building over the quadrature's: a parabola in logs, held beyond what was seen."""

    curve: np.polynomial.Polynomial | None = None

    @classmethod
    def fitted(cls, rough: Array, ratio: Array, weight: Array) -> "Correction":
        seen = (rough > 0) & (ratio > 0) & (weight > 0)
        if not seen.any():
            return cls()
        x = np.log(rough[seen])
        y = np.log(ratio[seen])
        weight = np.sqrt(weight[seen])
        if len(np.unique(x.round(6))) < 6:
            return cls(np.polynomial.Polynomial(np.average(y, weights=weight**2)))
        return cls(np.polynomial.Polynomial.fit(x, y, 2, w=weight))

    def __call__(self, rough: Array) -> Array:
        if self.curve is None:
            return np.ones(np.shape(rough))
        return np.exp(self.curve(np.clip(np.log(rough + 1e-300), *self.curve.domain)))


@dataclass(frozen=True)
class LossByDraw:
    """A model that does not vary stays at its centre. Unless BUILDING varies, each unit has its own effects."""

    quadrature: Quadrature
    draws: EpistemicDraws
    seed: int

    @classmethod
    def of(cls, building: Building, seed: int, varying: Collection[int] | None = None) -> "LossByDraw":
        varying = range(len(building.models)) if varying is None else varying
        return cls(Quadrature(building), EpistemicDraws.of(building, varying, seed), seed)

    def of_only(self, varying: Collection[int], most: int | None = None) -> "LossByDraw":
        """Under other draws, at `most` so many."""
        return replace(self, draws=EpistemicDraws.of(self.building, varying, self.seed, most))

    @cached_property
    def with_effects(self) -> "LossByDraw":
        return self.of_only([*self.draws.members, BUILDING]) if self.building.effects else self

    @property
    def building(self) -> Building:
        return self.quadrature.building

    @cached_property
    def expected(self) -> Expected:
        size = max(_CHUNK, len(self.draws) // _MOST_CHUNKS)
        if self.building.demands.uncertainty:
            size = _CHUNK_IF_UNCERTAIN  # each draw has weights of its own, which fill the memory
        chunks = np.array_split(np.arange(len(self.draws)), -(-len(self.draws) // size))
        found = run_chunks(_expected, (self.quadrature, self.draws), chunks, distribute=len(chunks) > 1)
        return Expected._make(map(np.hstack, zip(*found, strict=True)))

    @property
    def stripes(self) -> Array:
        """The loss at each, (stripes, draws)."""
        count = len(self.building.demands.im)
        return self.expected.standing[:count] + self.building.replacement_cost * self.expected.collapse[:count]

    @property
    def collapse_rates(self) -> Array:
        """(branches, draws)."""
        return self.expected.collapse[len(self.building.demands.im) :]

    @property
    def _standing(self) -> Array:
        return self.expected.standing[len(self.building.demands.im) :]

    def annual(self, correction: Correction | None = None) -> Array:
        """(branches, draws). Without a hazard, the one row is the average over the stripes."""
        factor = correction(self.quadrature.cells.weights @ self._standing) if correction else 1.0
        return factor * self._standing + self.building.replacement_cost * self.collapse_rates

    def ranked_at(self, stripe: int) -> EpistemicDraws:
        if not self.draws.members:
            return self.draws
        return self.draws.ranked(self.stripes[stripe], self.stripes[stripe])

    def ranked(self, with_hazard: bool = True) -> EpistemicDraws:
        """By annual loss."""
        cells = self.quadrature.cells
        draws = self.draws
        if with_hazard and len(cells.weights) > 1:
            draws = draws.with_hazard(cells, self.seed)
        if not draws.members:
            return draws
        annual = self.annual()
        on_mean_hazard = (cells.weights @ annual)[draws.origin]
        if HAZARD not in draws.members:
            return draws.ranked(on_mean_hazard, on_mean_hazard)
        return draws.ranked(annual[draws.members[HAZARD], draws.origin], on_mean_hazard)

    def correction(self, draws: EpistemicDraws, chosen: Array, standing: Array, weight: Array) -> Correction:
        """From a method's annual loss of a `standing` building, in the `chosen` of some ranked `draws`."""
        origin = draws.origin[chosen]
        rough = self.quadrature.cells.weights @ self._standing[:, origin]
        own = rough
        if HAZARD in draws.members:
            own = self._standing[draws.members[HAZARD][chosen], origin]
        return Correction.fitted(rough, standing / (own + 1e-300), weight)

    @property
    def weights(self) -> Array:
        """Of each branch with each draw."""
        return np.outer(self.quadrature.cells.weights, self.draws.mass)

    def band(self, values: Array, mean: float) -> list[float]:
        """The 90 % band of a figure by branch and draw, scaled so that it has this mean."""
        weights = self.weights.ravel()
        values = values.ravel()
        if np.ptp(values) <= 1e-12 * values.max():
            return [mean, mean]
        return (weighted_quantile(values, weights, BAND) * mean / (weights @ values)).tolist()


def _expected(shared: tuple[Quadrature, EpistemicDraws], chosen: Array) -> Expected:
    quadrature, draws = shared
    return quadrature.under(*draws.taken(quadrature.building, quadrature.centre, chosen), draws.members)
