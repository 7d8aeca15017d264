"""Repair cost at one intensity as a smooth function of standard normal variables.

The variables are the demands' factors, the building's own effects, each model's θ and σ, and the ε.
Stepped costs have no gradient, so all stepped components together are replaced by a lognormal with their exact mean
and variance given the demands and parameters. Each continuous component is likewise one lognormal with its own ε.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from calib.arrays import Array
from calib.loss.building.building import Building, Component
from calib.loss.building.realisations import Realisations
from calib.loss.moments.conditional import combine, lognormal
from calib.models.normal import NormalPosterior

Kind = Literal["epistemic", "building", "rest"]


@dataclass(frozen=True)
class RepairCost:
    building: Building
    im: float

    @cached_property
    def _posteriors(self) -> list[NormalPosterior]:
        return [NormalPosterior.of(model) for model in self.building.models]

    @cached_property
    def _smoothed(self) -> list[tuple[str, list[Component]]]:
        components = self.building.components
        smoothed: list[tuple[str, list[Component]]] = [(c.name, [c]) for c in components if not c.is_stepped]
        stepped = [component for component in components if component.is_stepped]
        if not stepped:
            return smoothed
        name = stepped[0].name if len(stepped) == 1 else "stepped components"
        return [*smoothed, (name, stepped)]

    @cached_property
    def variables(self) -> list[tuple[str, Kind]]:
        """The name under which each variable's importance is reported, and the kind of uncertainty that it is."""
        models = self.building.models
        names: list[tuple[str, Kind]] = [("demands", "rest")] * self.building.demands.factors
        names += [(f"this building: {models[effect.model].name}", "building") for effect in self.building.effects]
        for model, normal in zip(models, self._posteriors, strict=True):
            names += [(f"{'θσ'[at >= normal.of_median]}: {model.name}", "epistemic") for at in range(normal.size)]
        errors = [*(name for name, _ in self._smoothed), "whole structure", "whole structure", "surge"]
        return names + [(f"ε: {name}", "rest") for name in errors]

    def realisations(self, u: Array) -> Realisations:
        ends = np.cumsum([self.building.variables, *(normal.size for normal in self._posteriors)])
        demands, *parameters, _ = np.split(u, ends, axis=1)
        draws = [normal.at(own[None]) for normal, own in zip(self._posteriors, parameters, strict=True)]
        return self.building.realisations(np.full(len(u), self.im), demands, draws)

    def log_cost(self, u: Array) -> Array:
        realisations = self.realisations(u)
        total = np.full((1, len(u)), 1e-100)
        of_smoothed = u[:, -3 - len(self._smoothed) : -3].T
        for (_, components), own in zip(self._smoothed, of_smoothed, strict=True):
            moments = [component.moments(realisations) for component in components]
            mean, variance, loadings = combine(realisations, components, moments)
            capacity, cost = (loading / np.sqrt(variance + 1e-300) for loading in loadings)
            rest = np.sqrt(np.maximum(1 - capacity**2 - cost**2, 0))
            error = capacity * u[:, -3] + cost * u[:, -2] + rest * own
            centre, beta = lognormal(mean, variance)
            total = total + np.exp(np.minimum(centre + beta * error, 200))
        if self.building.surge:
            total = total * self.building.surge.factor(realisations, total, u[:, -1]) + 1e-100
        return np.log(total[0])
