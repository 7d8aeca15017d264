"""The parameters of a region's fitted models: as normal variables for FORM, and as draws for sampling."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from calib.arrays import Array
from calib.models.model import FittedModel
from calib.models.normal import NormalPosterior
from calib.models.pairing import paired_draws
from calib.models.posterior import Posterior
from calib.portfolio.exceedance.splines import Grid

DRAWS = 4000


class FittedCurve(Protocol):
    """A curve that depends on fitted models."""

    @property
    def grid(self) -> Grid: ...

    def table(self, draws: Sequence[Posterior]) -> Array:
        """(draws, nodes)."""


class Parameters:
    """An epistemic draw holds one of each posterior's own draws."""

    def __init__(self, models: Sequence[FittedModel], seed: int) -> None:
        self.names = [model.name for model in models]
        self._normals = [NormalPosterior.of(model) for model in models]
        self._draws = [
            model.posterior.take(paired_draws(model.posterior, at, DRAWS, seed)) for at, model in enumerate(models)
        ]
        self._known: dict[FittedCurve, tuple[Array, Array]] = {}
        self.size = sum(normal.size for normal in self._normals)

    def at(self, normals: Array) -> list[Posterior]:
        own = np.split(normals, np.cumsum([normal.size for normal in self._normals]), axis=1)
        return [normal.at(u) for normal, u in zip(self._normals, own, strict=False)]

    def by_draw(self, curve: FittedCurve) -> tuple[Array, Array]:
        """The curve's table as a few shapes (nodes, shapes), and how much of each a draw has (shapes, draws)."""
        if curve not in self._known:
            table = curve.table(self._draws)
            values, vectors = np.linalg.eigh(table.T @ table)
            shapes = vectors[:, values >= 1e-11 * values[-1]]
            self._known[curve] = shapes, (table @ shapes).T
        return self._known[curve]

    def predictive(self, curve: FittedCurve) -> Array:
        shapes, amounts = self.by_draw(curve)
        return (shapes @ amounts.mean(axis=1))[None]
