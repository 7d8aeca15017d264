"""What a sampler is given: intervals with their design rows, and a prior."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib.arrays import Array
from calib.fitting.posterior.constraint import Constraint
from calib.fitting.posterior.priors import Prior, constant_at
from calib.fitting.spec import ConstantPrior
from calib.models.equation import Equation, by_row
from calib.models.expressions import parse
from calib.models.posterior import Posterior
from calib.models.transforms import TRANSFORMS

# A specimen's states are read no finer than this, in log demand. It keeps the posterior
# proper when one state is an exact multiple of another in every specimen.
READING_ERROR = 0.01


def reference_draw(
    equation: Equation, constants: Mapping[str, ConstantPrior], scores: Mapping[str, float]
) -> Posterior:
    """With λ at a half, and the constants at these scores under their priors."""
    values = [constant_at(constants[name], np.full(1, scores[name])) for name in equation.constants]
    return Posterior(
        np.zeros((1, len(equation.coefficients))),
        np.ones((1, 1)),
        np.zeros((1, 0)),
        constants=np.column_stack(values) if values else None,
        power=np.full(1, 0.5) if equation.fits_power else None,
    )


def to_explain(equation: Equation, bound: Array, columns: Mapping[str, Array], posterior: Posterior) -> Array:
    """What the terms and the error must give, T(y / f) − T(d), for a bound as `Intervals` has it."""
    if equation.transform == "boxcox":
        bound = equation.transformed_bound(bound, posterior)
    if equation.factor:
        shift, stretch = equation.rescaling(columns, posterior)
        bound = (bound - shift) / stretch
    return bound - equation.offset(columns, posterior)


@dataclass(frozen=True)
class Side:
    """One end of each interval. Under the reference draw, its standard score is (value − x θ) / σ[scale]."""

    x: Array
    value: Array
    scale: Array
    bound: Array  # as `Intervals` has it

    def take(self, which: Array) -> "Side":
        return Side(self.x[which], self.value[which], self.scale[which], self.bound[which])


@dataclass(frozen=True, kw_only=True)
class Problem:
    """What its methods give is (intervals, draws), or has length 1 where nothing varies."""

    equation: Equation
    columns: dict[str, Array]  # the inputs of each interval
    lower: Side
    upper: Side
    exact: Array
    weight: Array
    levels: Array  # (intervals, groups)
    # The specimen of each interval, where specimens give several states; −1 for one that gives a single interval.
    specimen: Array | None = None
    prior: Prior
    constraint: Constraint | None = None

    @property
    def names(self) -> list[str]:
        return self.equation.coefficients

    @property
    def terms(self) -> dict[str, list[int]]:
        """The columns of each term as it was typed; a category has several."""
        found: dict[str, list[int]] = {}
        for at, name in enumerate(self.names):
            found.setdefault(self.equation.typed(name), []).append(at)
        return found

    @property
    def scales(self) -> int:
        return len(self.prior.dof)

    @property
    def is_linear(self) -> bool:
        return not self.equation.constants and not self.equation.fits_power

    @property
    def is_plain(self) -> bool:
        """Whether θ and σ are its only parameters, and free."""
        has_effects = self.levels.shape[1] > 0 or self.specimen is not None
        return self.is_linear and not (has_effects or self.equation.scatter_terms or self.constraint)

    @cached_property
    def level_counts(self) -> Array:
        return self.levels.max(axis=0, initial=-1) + 1

    @cached_property
    def reference(self) -> Posterior:
        return reference_draw(self.equation, self.prior.constants, self.prior.start)

    @property
    def y(self) -> Array:
        """The exact values, in their own units."""
        return TRANSFORMS[self.equation.transform].inverse(self.upper.bound[self.exact])

    def term_shares(self, posterior: Posterior) -> dict[str, float]:
        """The share of the draws that holds each term. In an average, a set that lacks a term gives it zero."""
        is_kept = posterior.theta != 0
        return {term: float(is_kept[:, own[0]].mean()) for term, own in self.terms.items()}

    def varying(self, posterior: Posterior) -> dict[int, Array]:
        """The columns of x that hold a constant."""
        equation = self.equation
        known = equation.with_constants(by_row(self.columns), posterior)
        terms = enumerate(equation.terms.values(), len(equation.states))
        return {at: parse(text)(known) for at, text in terms if equation.has_constant(text)}

    def value(self, side: Side, posterior: Posterior) -> Array:
        """T(bound / f) − T(d)."""
        equation = self.equation
        has_constants = equation.has_constant(equation.deterministic) or equation.has_constant(equation.factor)
        if not (equation.fits_power or has_constants):
            return side.value[:, None]
        return to_explain(equation, side.bound[:, None], by_row(self.columns), posterior)

    def log_stretch(self, posterior: Posterior) -> Array:
        """Of T(y) over T(y / f)."""
        stretch = self.equation.stretch(by_row(self.columns), posterior)
        return np.log(stretch) + np.zeros((len(self.weight), 1))

    def mean_log_stretch(self, posterior: Posterior) -> Array:
        return np.asarray(self.weight @ self.log_stretch(posterior) / self.weight.sum())

    def log_jacobian(self, posterior: Posterior) -> Array:
        """For the exact values: what makes a density of T(y / f) one of y itself."""
        slope = self.equation.log_slope(self.y[:, None], posterior)
        return slope - self.log_stretch(posterior)[self.exact] if self.equation.factor else slope

    def margins(self, posterior: Posterior) -> tuple[Array, Array]:
        """How far the lower and the upper end lie above the mean of T(y), group effects aside."""
        theta = posterior.theta
        varying = self.varying(posterior)
        change = sum((own - self.upper.x[:, [at]]) * theta[:, at] for at, own in varying.items())
        low = self.value(self.lower, posterior) - self.lower.x @ theta.T - change
        high = self.value(self.upper, posterior) - self.upper.x @ theta.T - change
        return low, high

    def sigmas(self, posterior: Posterior) -> tuple[Array, Array]:
        """At the lower and the upper end."""
        factor = self.equation.scatter_factor(by_row(self.columns), posterior)
        sigma = posterior.sigma.T
        if self.scales == 1:
            return (sigma * factor,) * 2
        return sigma[self.lower.scale] * factor, sigma[self.upper.scale] * factor

    def keeping(self, terms: Collection[str]) -> "Problem":
        columns = [at for term, own in self.terms.items() if term in terms for at in own]
        equation = self.equation.keeping([self.names[at] for at in columns])
        return replace(
            self,
            equation=equation,
            lower=replace(self.lower, x=self.lower.x[:, columns]),
            upper=replace(self.upper, x=self.upper.x[:, columns]),
            prior=replace(self.prior, x=self.prior.x[:, columns]),
            constraint=self.constraint and self.constraint.on(equation),
        )

    def with_power(self, power: float) -> "Problem":
        at = replace(self.reference, power=np.full(1, power))
        lower = replace(self.lower, value=self.value(self.lower, at)[:, 0])
        upper = replace(self.upper, value=self.value(self.upper, at)[:, 0])
        equation = replace(self.equation, power=power)
        return replace(
            self,
            equation=equation,
            lower=lower,
            upper=upper,
            constraint=self.constraint and self.constraint.on(equation),
        )

    def take(self, which: Array) -> "Problem":
        return replace(
            self,
            columns={name: values[which] for name, values in self.columns.items()},
            lower=self.lower.take(which),
            upper=self.upper.take(which),
            exact=self.exact[which],
            weight=self.weight[which],
            levels=self.levels[which],
            specimen=None if self.specimen is None else self.specimen[which],
        )

    def merged(self) -> "Problem":
        """Equal intervals as one, with their weights summed, in an order that the table's does not affect."""
        if not len(self.weight):
            return self
        parts = []
        for side in (self.lower, self.upper):
            parts += [side.value, side.x, side.scale]
        parts += [self.levels] if self.specimen is None else [self.levels, self.specimen]
        if not self.is_linear or self.equation.scatter_terms or self.equation.factor:
            parts += [np.unique(values, return_inverse=True)[1] for values in self.columns.values()]
        keys = np.column_stack(parts)
        order = np.lexsort(keys.T)
        starts = np.flatnonzero(np.r_[True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1)])
        return replace(self.take(order[starts]), weight=np.add.reduceat(self.weight[order], starts))
