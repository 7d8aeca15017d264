"""What a building gives a model's inputs: a bare demand is converted, and an expression stands as it is."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, suggest
from calib.loss.building.demands import Demands
from calib.loss.reading.intensity import Intensity
from calib.models.expressions import Expression, parse
from calib.notices import Log
from calib.tables.demand_types import code_of
from calib.tables.meaning import Meaning, convert

_FAR = 10.0  # so many times off is a slip of units


def checked_formula(text: str, variables: Collection[str]) -> Expression:
    formula = parse(text)
    for name in formula.names:
        if name not in variables:
            raise InputError(f"'{name}' in '{text}' is not a demand of this building. {suggest(name, variables)}")
    return formula


def scaled(variable: str, factor: float) -> Expression:
    return parse(variable if factor == 1 else f"{variable} * {factor!r}")


@dataclass(frozen=True)
class Formulas:
    demands: Demands
    intensity: Intensity
    log: Log

    def demand(self, kind: str) -> Meaning:
        """As the building holds it."""
        self.demands.require(kind)
        return Meaning(None, code_of(kind), self.demands.periods.get(kind), f"{kind} of [demands]").inside

    def given_to(self, formula: Expression, wanted: Meaning, span: list[float] | None) -> Expression:
        """`span` is the range that the model knows."""
        variable = formula.tree[1] if formula.tree[0] == "name" else None
        if variable == "im":
            formula = scaled(variable, self.intensity.factor_to(wanted, variable))
        elif variable in self.demands.types:
            formula = scaled(variable, convert(self.demand(variable), wanted, self.log, variable))
        if variable is None or not wanted.quantity:
            self._check_size(formula, wanted, span)
        return formula

    def _medians(self) -> dict[str, Array]:
        """Of each variable at each stripe, where it is greatest."""
        demands, medians = self.demands, {"im": self.demands.im}
        for kind in demands.types:
            of_kind = [key[0] == kind for key in demands.keys]
            medians[kind] = np.exp(demands.log_median[:, of_kind].max(axis=1))
        return medians

    def _check_size(self, formula: Expression, wanted: Meaning, span: list[float] | None) -> None:
        medians = self._medians()
        if not set(formula.names) <= set(medians):
            return
        values = formula(medians)
        sign = None
        is_far = span and (values.min() > _FAR * span[1] or 0 < values.max() < span[0] / _FAR)
        if span and span[1] > 0 and is_far:
            ends = dict.fromkeys(f"{end:.3g}" for end in span)
            sign = f"far from the model's {' to '.join(ends)}"
        elif len(formula.names) == 1 and formula.names[0] != "im":
            (name,) = formula.names
            sign = self._slip(self.demand(name), values / medians[name], wanted)
            if span and not wanted.quantity and values.max() < span[0] and formula.tree[0] == "name":
                sign = f"all under the model's {span[0]:.3g} to {span[1]:.3g}, which has no unit"
        if sign:
            self.log.warn(
                "implausible_size",
                f"'{formula.text}' gives {wanted.source} medians of {values.min():.3g} to {values.max():.3g}, {sign}. "
                "Check the units: demands are in rad, g, m/s and m, and only a bare name is converted.",
            )

    @staticmethod
    def _slip(demand: Meaning, ratios: Array, wanted: Meaning) -> str | None:
        """Whether a multiple of one demand is far from the conversion that its units call for."""
        if not wanted.unit or wanted.quantity != demand.quantity or not np.allclose(ratios, ratios[0]):
            return None
        off = ratios[0] / convert(Meaning(demand.unit), Meaning(wanted.unit))
        is_far = off > 0 and not 1.05 / _FAR < off < _FAR / 1.05  # g to m/s² is just under ten
        return f"which is {off:.3g} times that demand in {wanted.unit}" if is_far else None
