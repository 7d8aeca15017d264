"""A model's equation: T(y / f(x; c); λ) = T(d(x; c); λ) + Σ θ h(x; c) + Σ u + σ·exp(Σ γ g(x))·ε.

In every method, the columns of inputs broadcast against the posterior's draws.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.models.expressions import Expression, parse
from calib.models.posterior import Posterior
from calib.models.transforms import TRANSFORMS, box_cox, inverse_box_cox

_LEAST_FACTOR = 1e-10  # stands for zero, at which T(y) would have no scatter
_SMALL_POWER = 0.01  # under it, f^λ − 1 loses digits, and needs the slower expm1


@dataclass(frozen=True)
class Category:
    """A term that stands for an indicator of each level of a column. The constant takes the place of the first."""

    column: str
    is_text: bool
    levels: tuple[str, ...] = ()  # until rows are read, none

    def indicator(self, level: str) -> str:
        mark = '"' if "'" in level else "'"
        return f"`{self.column}` == " + (f"{mark}{level}{mark}" if self.is_text else level)

    def knows(self, values: Any) -> Array:
        indicators = [parse(self.indicator(level)) for level in self.levels]
        return np.any([own({self.column: values}) == 1 for own in indicators], axis=0)


@dataclass(frozen=True)
class ScatterTerm:
    """It is centred, so that σ is the scatter at its mean, and held within the values that it was fitted on."""

    expression: str
    centre: float = 0.0
    least: float = -1e100
    greatest: float = 1e100

    def __call__(self, columns: Mapping[str, Any]) -> Array:
        return np.clip(parse(self.expression)(columns), self.least, self.greatest) - self.centre


@dataclass(frozen=True)
class Equation:
    """A fragility's θ starts with one constant for each state."""

    transform: str
    terms: dict[str, str]  # as typed, to the expression that it stands for
    deterministic: str | None = None
    states: tuple[str, ...] = ()
    floor: float | None = None
    power: float | None = None  # Box-Cox's λ, where the spec fixes it
    pivot: float = 1.0  # y is divided by this before Box-Cox
    constants: tuple[str, ...] = ()
    scatter_terms: dict[str, ScatterTerm] = field(default_factory=dict)
    categories: dict[str, Category] = field(default_factory=dict)  # by the term as typed
    # States of the table's scale that have no curve, since every row had reached them, or none had.
    states_below: tuple[str, ...] = ()
    states_above: tuple[str, ...] = ()
    ceiling: float | None = None
    factor: str | None = None

    @property
    def scale(self) -> tuple[str, ...]:
        """Every state of the table, from the least."""
        return (*self.states_below, *self.states, *self.states_above)

    @property
    def coefficients(self) -> list[str]:
        constants = ["1"] if len(self.states) == 1 else [f"1[{state}]" for state in self.states]
        return constants + list(self.terms)

    @property
    def fits_power(self) -> bool:
        return self.transform == "boxcox" and self.power is None

    @property
    def expressions(self) -> list[Expression]:
        scatter = (term.expression for term in self.scatter_terms.values())
        texts = (self.factor, *self.terms.values(), self.deterministic, *scatter)
        return [parse(text) for text in texts if text is not None]

    @property
    def inputs(self) -> list[str]:
        names = (name for expression in self.expressions for name in expression.names)
        return [name for name in dict.fromkeys(names) if name not in self.constants]

    @property
    def text_inputs(self) -> set[str]:
        return {name for expression in self.expressions for name in expression.text_names}

    def typed(self, coefficient: str) -> str:
        """The term that a coefficient belongs to: itself, or its category."""
        for term, category in self.categories.items():
            if coefficient in (f"{term}[{level}]" for level in category.levels):
                return term
        return coefficient

    @property
    def used_categories(self) -> list[Category]:
        used = {self.typed(name) for name in (*self.terms, *self.scatter_terms)}
        return [category for term, category in self.categories.items() if term in used]

    def has_constant(self, text: str | None) -> bool:
        return text is not None and any(name in self.constants for name in parse(text).names)

    def keeping(self, names: Collection[str]) -> "Equation":
        """A constant goes with the last term that holds it."""
        kept = replace(self, terms={term: text for term, text in self.terms.items() if term in names})
        used = {name for expression in kept.expressions for name in expression.names}
        return replace(kept, constants=tuple(name for name in self.constants if name in used))

    def with_constants(self, columns: Mapping[str, Any], posterior: Posterior) -> Mapping[str, Any]:
        if posterior.constants is None:
            return columns
        return {**columns, **{name: posterior.constants[..., at] for at, name in enumerate(self.constants)}}

    def _power(self, posterior: Posterior) -> Any:
        return posterior.power if self.power is None else self.power

    def transformed(self, y: Any, posterior: Posterior) -> Array:
        if self.transform != "boxcox":
            return TRANSFORMS[self.transform](y)
        return box_cox(np.asarray(y) / self.pivot, self._power(posterior))

    def transformed_bound(self, y: Array, posterior: Posterior) -> Array:
        """An open end stays open."""
        return np.where(np.isfinite(y), self.transformed(y, posterior), y)

    def log_slope(self, y: Array, posterior: Posterior) -> Array:
        """log dT/dy, which makes a density of T(y) one of y itself."""
        with np.errstate(all="ignore"):
            if self.transform != "boxcox":
                return TRANSFORMS[self.transform].log_slope(TRANSFORMS[self.transform](y))
            return (self._power(posterior) - 1) * np.log(y / self.pivot) - np.log(self.pivot)

    @property
    def least(self) -> float:
        """Of y. Without a ceiling, a floor is a limit of detection, and y may lie between zero and it."""
        if self.floor is None:
            return -np.inf
        return min(self.floor, 0.0) if self.ceiling is None else self.floor

    def bounded(self, y: Array) -> Array:
        if self.floor is None and self.ceiling is None:
            return y
        return np.clip(y, self.least, self.ceiling)

    def response(self, transformed: Array, posterior: Posterior, single: bool = False) -> Array:
        """Back to the units of y. `single` precision is enough for samples, but not for derivatives."""
        if self.transform == "boxcox":
            return self.bounded(self.pivot * inverse_box_cox(transformed, self._power(posterior), single))
        return self.bounded(TRANSFORMS[self.transform].inverse(transformed))

    def threshold(self, y: Array | float, posterior: Posterior) -> Array:
        """The T beyond which the response is over y."""
        greatest = np.inf if self.ceiling is None else self.ceiling
        # Only a logit has no value for a positive y, and it never passes that y.
        edge = np.nan_to_num(self.transformed(y, posterior), nan=1e300)
        return np.where(y >= greatest, 1e300, np.where(y < self.least, -1e300, edge))

    def factor_at(self, columns: Mapping[str, Any], posterior: Posterior) -> Array:
        if self.factor is None:
            return np.ones(())
        return parse(self.factor)(self.with_constants(columns, posterior))

    @property
    def factor_power(self) -> float | None:
        """The power to which T raises a factor on y, unless it is fitted."""
        return self.power if self.transform == "boxcox" else {"none": 1.0, "sqrt": 0.5, "log": 0.0}[self.transform]

    def rescaling(self, columns: Mapping[str, Any], posterior: Posterior) -> tuple[Any, Any]:
        """T(y) = shift + stretch·T(y / f), so T(y) itself is normal, and a factor needs no method of its own."""
        if self.factor is None:
            return 0.0, 1.0
        factor, power = self._factor_and_power(columns, posterior)
        stretch = factor**power
        if self.transform not in ("log", "boxcox"):
            return 0.0, stretch
        if np.min(power) < _SMALL_POWER:
            return box_cox(factor, power), stretch
        return (stretch - 1) / power, stretch

    def stretch(self, columns: Mapping[str, Any], posterior: Posterior) -> Any:
        if self.factor is None:
            return 1.0
        factor, power = self._factor_and_power(columns, posterior)
        return factor**power

    def _factor_and_power(self, columns: Mapping[str, Any], posterior: Posterior) -> tuple[Array, Any]:
        factor = self.factor_at(columns, posterior)
        factor = np.where(factor < 0, np.nan, np.maximum(factor, _LEAST_FACTOR))
        return factor, posterior.power if self.fits_power else self.factor_power

    def offset(self, columns: Mapping[str, Any], posterior: Posterior) -> Array:
        if self.deterministic is None:
            return np.zeros(())
        value = parse(self.deterministic)(self.with_constants(columns, posterior))
        return self.transformed(value, posterior)

    def explanatory(self, columns: Mapping[str, Any], rows: int, posterior: Posterior) -> Array:
        """The functions h under one draw, (rows, terms)."""
        known = self.with_constants(columns, posterior)
        values = [np.broadcast_to(parse(text)(known), rows) for text in self.terms.values()]
        return np.column_stack(values) if values else np.empty((rows, 0))

    def location(self, columns: Mapping[str, Any], posterior: Posterior, state: int = 0, effect: Any = None) -> Array:
        """The mean of T(y), given the sum of any group effects that are known."""
        total = self.predictor(columns, posterior, state)
        total = total if effect is None else total + effect
        if self.factor is None:
            return total
        shift, stretch = self.rescaling(columns, posterior)
        return np.asarray(shift + stretch * total)

    def predictor(self, columns: Mapping[str, Any], posterior: Posterior, state: int = 0) -> Array:
        """The mean of T(y / f)."""
        theta = posterior.theta
        known = self.with_constants(columns, posterior)
        of_state = theta[..., state] if self.states else np.zeros(theta.shape[:-1])
        total = self.offset(columns, posterior) + of_state
        # Terms of few values go first, so that the sum grows to full size as late as it can.
        numbered = enumerate(self.terms.values(), len(self.states))
        values = [(parse(text)(known), i) for i, text in numbered]
        for value, i in sorted(values, key=lambda pair: pair[0].size):
            total = total + theta[..., i] * value
        return total

    def scatter_factor(self, columns: Mapping[str, Any], posterior: Posterior) -> Any:
        if posterior.gamma is None:
            return 1.0
        log_factor: Any = 0
        for at, term in enumerate(self.scatter_terms.values()):
            log_factor = log_factor + posterior.gamma[..., at] * term(columns)
        return np.exp(log_factor)

    def scatter(self, columns: Mapping[str, Any], posterior: Posterior, state: int = 0) -> Array:
        """The deviation of T(y) for a new specimen of a new programme."""
        scatter = posterior.scatter(state, self.scatter_factor(columns, posterior))
        return scatter if self.factor is None else scatter * self.stretch(columns, posterior)

    def normal(
        self, columns: Mapping[str, Any], posterior: Posterior, state: int = 0, effect: Any = None, variance: Any = None
    ) -> tuple[Array, Array]:
        """The `location` and the `scatter`, with any change to the effects' `variance`, and the factor found once."""
        location = self.predictor(columns, posterior, state)
        if effect is not None:
            location = location + effect
        scatter = posterior.scatter(state, self.scatter_factor(columns, posterior))
        if variance is not None:
            scatter = np.sqrt(scatter**2 + variance)
        if self.factor is None:
            return location, scatter
        shift, stretch = self.rescaling(columns, posterior)
        return shift + stretch * location, stretch * scatter


def by_row(columns: Mapping[str, Any]) -> dict[str, Array]:
    """Shaped so that what the equation gives is (rows, draws)."""
    return {name: np.reshape(values, (-1, 1)) for name, values in columns.items()}
