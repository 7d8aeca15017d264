"""A fitted model: its equation, its posterior draws, and what is known of how it was fitted."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.models.demands import DemandModel
from calib.models.effects import GroupEffects
from calib.models.equation import Equation
from calib.models.posterior import Posterior
from calib.models.records import Records
from calib.notices import ALARMS, Notice
from calib.results.fit import FitSummary
from calib.tables.meaning import Meaning


@dataclass(frozen=True, kw_only=True)
class FittedModel:
    name: str
    equation: Equation
    posterior: Posterior
    groups: tuple[str, ...]
    ranges: dict[str, list]  # an input's least and greatest value, or the texts that it took
    spec: dict[str, Any]
    summary: FitSummary  # as `calib show --json` prints it
    records: Records = field(default_factory=Records)
    left_out: Records = field(default_factory=Records)  # rows with an empty cell, which other terms may not need
    observations: dict[str, Array] = field(default_factory=dict)  # each interval, and its residual
    provenance: dict[str, Any] = field(default_factory=dict)
    effects: tuple[GroupEffects, ...] = ()  # for each group; none in a file of format version 1
    demand: DemandModel | None = None  # of kind "demand"; the fields above are then those of its first demand

    def as_fragility(self) -> "FittedModel":
        """A demand model's curves in intensity, with all of its joint draws. Any other model as it is."""
        if self.demand is None:
            return self
        equation = Equation("log", {}, states=self.demand.states or self.demand.curves)
        spec = {key: value for key, value in self.spec.items() if key != "per_unit"}
        return replace(self, equation=equation, posterior=self.demand.draws, groups=(), effects=(), spec=spec)

    @property
    def is_fragility(self) -> bool:
        return bool(self.equation.states)

    @property
    def unit(self) -> str | None:
        return self.spec.get("unit")

    @property
    def meaning(self) -> Meaning:
        """Of the response, a fragility's demand, or a demand model's intensity."""
        kind = self.spec.get("demand_type") if "kind" in self.spec else None  # a regression's is that of an input
        stated = Meaning.of(kind, self.unit, f"the model '{self.name}'")
        column = self.measured_column
        return stated.completed(Meaning.of_name(column)) if column else stated

    @property
    def observed_texts(self) -> list[str]:
        """The columns or expressions that hold what was measured."""
        observed = self.spec.get("observed", {})
        for key in ("value", "lower", "upper"):
            if observed.get(key):
                return list(observed[key])
        return [observed["demand"]] if "demand" in observed else []

    @property
    def measured_column(self) -> str | None:
        """The one that `meaning` describes, unless that is an expression."""
        texts = self.spec.get("intensity") or self.observed_texts or [""]
        name = texts[0].strip("` ")
        return name if name in self.records.columns else None

    def input_meaning(self, name: str) -> Meaning:
        if self.demand and name == self.demand.intensity:
            return self.meaning
        kind = self.spec["demand_type"] if self.typed_inputs == [name] else None
        stated = Meaning.of(kind, self.spec.get("units", {}).get(name), f"'{name}' of the model '{self.name}'")
        return stated.completed(Meaning.of_name(name))

    @property
    def typed_inputs(self) -> list[str]:
        """Those of a regression that its `demand_type` could describe, going by their units."""
        if "kind" in self.spec or "demand_type" not in self.spec:
            return []
        quantity = Meaning.of(self.spec["demand_type"]).quantity
        units = self.spec.get("units", {})
        return [name for name in self.equation.inputs if Meaning(units.get(name)).quantity == quantity]

    @property
    def demand_type(self) -> str | None:
        return self.meaning.kind if "demand_type" in self.spec else None

    @property
    def alarms(self) -> list[Notice]:
        """What is said again wherever the model is used."""
        return [notice for notice in self.summary["notices"] if notice["kind"] in ALARMS]

    @property
    def parameter_names(self) -> list[str]:
        return parameter_names(self.equation, self.groups, self.posterior)

    def outside(self, name: str, values: Array) -> Array:
        """Which values of an input lie beyond what the model was fitted on."""
        if name not in self.ranges:
            return np.zeros(np.shape(values), dtype=bool)
        if name in self.equation.text_inputs:
            known = {str(text).casefold() for text in self.ranges[name]}
            return np.array([str(text).casefold() not in known for text in np.ravel(values)])
        least, greatest = self.ranges[name]
        slack = 1e-9 * max(abs(least), abs(greatest))
        return (values < least - slack) | (values > greatest + slack)

    def describe_range(self, name: str) -> str:
        known = self.ranges[name]
        if name in self.equation.text_inputs:
            return ", ".join(map(str, known))
        return f"{known[0]:g} to {known[1]:g}"


def model_notes(models: Iterable[FittedModel]) -> list[str]:
    """What their specs said of them, such as that the data are simulated."""
    return [f"{model.name}: {model.summary['note']}" for model in models if model.summary["note"]]


def parameter_names(equation: Equation, groups: tuple[str, ...], posterior: Posterior) -> list[str]:
    sigmas = ["sigma"]
    if posterior.sigma.shape[1] != 1:
        sigmas = [f"sigma[{state}]" for state in equation.states]
    extra = [] if posterior.state_correlation is None else ["state_correlation"]
    return [
        *equation.coefficients,
        *equation.constants,
        *(["lambda"] if equation.fits_power else []),
        *sigmas,
        *(f"scatter[{term}]" for term in equation.scatter_terms),
        *(f"tau[{group}]" for group in groups),
        *extra,
    ]
