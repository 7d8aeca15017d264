"""How much of the epistemic variance of annual loss each source causes: it varies, and the others are averaged over."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.loss.moments.by_draw import Correction, LossByDraw

# A stated variable's draws are even steps, so few will do. A fitted model's long tail needs all, where time allows.
_DRAWS_STATED, _DRAWS_AMONG_MANY, _MOST_DRAWS = 200, 1000, 4000


class Source(NamedTuple):
    name: str
    kind: str
    variance: float


@dataclass(frozen=True)
class Sources:
    whole: LossByDraw
    correction: Correction
    variance: float | None = None  # of all the sources together, where a method has found it

    def loss(self, own: LossByDraw) -> Array:
        """Under draws of a few sources: the loss of a standing building, and that by collapse.

        The other sources are at their centres, so each part is scaled to the mean that it has when all of them vary.
        """
        whole, branches = self.whole, self.whole.quadrature.cells.weights

        def scaled(some: Array, every: Array) -> Array:
            return some * (every @ whole.draws.mass / (some @ own.draws.mass + 1e-300))[..., None]

        standing = scaled(own.expected.parts, whole.expected.parts).sum(axis=0)
        collapse = scaled(branches @ own.collapse_rates, branches @ whole.collapse_rates)
        return np.array([standing * self.correction(standing), collapse * whole.building.replacement_cost])

    def alone(self, model: int) -> LossByDraw:
        building = self.whole.building
        if len(building.models) == 1:
            return self.whole
        most = _DRAWS_AMONG_MANY if building.is_costly_by_draw else _MOST_DRAWS
        return self.whole.of_only([model], _DRAWS_STATED if model in building.stated else most)

    @cached_property
    def scale(self) -> float:
        """From the quadrature's variances to the method's."""
        annual = self.whole.annual(self.correction)
        weights = self.whole.weights
        rough = float((weights * (annual - (weights * annual).sum()) ** 2).sum())
        return 1.0 if self.variance is None or not rough else self.variance / rough

    @cached_property
    def by_model(self) -> list[list[Source]]:
        building, found = self.whole.building, []
        for at, model in enumerate(building.models):
            own = self.alone(at)
            loss = self.loss(own)
            loss = loss - (loss @ own.draws.mass)[:, None]
            parts = self.scale * (loss * loss.sum(axis=0)) @ own.draws.mass
            variance = float(parts.sum())
            if (stated := building.stated.get(at)) is None:
                found.append([Source(model.name, "model", variance)])
            elif stated.kind != "structure":
                found.append([Source(model.name, stated.kind, variance)])
            elif building.demands.error and building.collapse.error:
                # They share one variable, so they divide its variance by their covariances with the whole.
                collapse = float(np.clip(parts[1], 0, max(variance, 0)))
                found.append(
                    [Source("demands", "demands", variance - collapse), Source("collapse", "collapse", collapse)]
                )
            else:
                found.append([Source(model.name, model.name, variance)])
        return found

    def every(self) -> list[Source]:
        found = [source for own in self.by_model for source in own]
        branches = self.whole.quadrature.cells.weights
        if len(branches) > 1:
            means = self.whole.annual(self.correction) @ self.whole.draws.mass
            variance = float(branches @ (means - branches @ means) ** 2)
            found.append(Source("hazard", "hazard", self.scale * variance))
        return found
