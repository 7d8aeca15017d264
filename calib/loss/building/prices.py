"""A cost or a repair time: a lognormal figure, or a fitted model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.loss.building.applied_model import AppliedModel
from calib.loss.building.realisations import Realisations
from calib.loss.building.stated import Shift
from calib.models.normal_response import NormalResponse


@dataclass(frozen=True)
class Lognormal:
    median: float
    beta: float
    error: Shift | None = None

    @property
    def models(self) -> set[int]:
        return {self.error.model} if self.error else set()

    @property
    def is_fixed(self) -> bool:
        return not self.beta and not self.error

    def _median(self, realisations: Realisations) -> Any:
        if self.error is None:
            return self.median
        return self.median * np.exp(self.error.of(realisations.draws))

    def value(self, realisations: Realisations, variables: Mapping[str, Any], error: Array) -> Array:
        factor = np.exp(self.beta * error, dtype=np.float32)  # several times quicker, and enough for a sample
        return self._median(realisations) * factor.astype(float)

    def moments(self, realisations: Realisations, variables: Mapping[str, Any]) -> tuple[Any, Any, Any]:
        """The mean, the mean square, and the covariance with ε."""
        mean = self._median(realisations) * np.exp(self.beta**2 / 2)
        return mean, mean**2 * np.exp(self.beta**2), mean * self.beta


@dataclass(frozen=True)
class Modelled:
    use: AppliedModel
    factor: float = 1.0  # from the model's unit

    @property
    def models(self) -> set[int]:
        return {self.use.index}

    def value(self, realisations: Realisations, variables: Mapping[str, Any], error: Array) -> Array:
        """A price cannot be negative."""
        return self.factor * np.maximum(self._normal(realisations, variables).at(error), 0)

    def _normal(self, realisations: Realisations, variables: Mapping[str, Any]) -> NormalResponse:
        return self.use.normal(realisations, self.use.respond(variables).inputs)

    def moments(self, realisations: Realisations, variables: Mapping[str, Any]) -> tuple[Any, Any, Any]:
        mean, square, covariance = self._normal(realisations, variables).moments(never_negative=True)
        return self.factor * mean, self.factor**2 * square, self.factor * covariance


Price = Lognormal | Modelled


@dataclass(frozen=True)
class Surge:
    """Demand surge from a damage-factor model (Talachian et al., Eq. 16), as a factor on the repair cost."""

    after: Modelled  # the damage factor after surge
    replacement_cost: float
    least: float  # the range of damage factors that the model knows
    greatest: float

    def _variables(self, realisations: Realisations, repair: Array) -> dict[str, Array]:
        # Outside its range the model's ratio is held, so that a trifling repair does not pick up its constant.
        return {"im": realisations.im, "DF": np.clip(repair / self.replacement_cost, self.least, self.greatest)}

    def factor(self, realisations: Realisations, repair: Array, error: Array) -> Array:
        variables = self._variables(realisations, repair)
        return self.after.value(realisations, variables, error) / variables["DF"]

    def moments(self, realisations: Realisations, repair: Array) -> tuple[Array, Array]:
        """The factor's mean and mean square."""
        variables = self._variables(realisations, repair)
        mean, square, _ = self.after.moments(realisations, variables)
        return mean / variables["DF"], square / variables["DF"] ** 2
