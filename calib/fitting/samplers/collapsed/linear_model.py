"""The linear normal model that holds given σ, τ, λ, c and γ, for many such draws at once.

Nested effects are integrated out by sums within a specimen and then within a programme, with no n × n matrix.
Arrays run (intervals or levels, draws, columns), with length 1 where draws do not differ.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from calib.arrays import Array
from calib.fitting.posterior.problem import READING_ERROR, Problem
from calib.fitting.samplers.collapsed.hierarchy import SPECIMEN, Hierarchy, Tier, summed
from calib.fitting.samplers.collapsed.sites import Sites, between
from calib.models.posterior import Posterior


@dataclass(frozen=True)
class Noise:
    """Each interval's own deviation, and its loading on its specimen's effect."""

    unit: Array  # (draws,)
    low: Array  # over the unit
    high: Array
    loading: Array

    @classmethod
    def of(cls, problem: Problem, drawn: Posterior) -> "Noise":
        unit = drawn.sigma[:, 0]
        one = np.ones((len(problem.weight), 1))
        varies = problem.scales > 1 or problem.equation.scatter_terms
        low, high = (one * own / unit for own in problem.sigmas(drawn)) if varies else (one, one)
        if problem.specimen is None or drawn.state_correlation is None:
            return cls(unit, low, high, one)
        linked = problem.specimen[:, None] >= 0
        own = np.sqrt(high**2 * (1 - drawn.state_correlation) + (READING_ERROR / unit) ** 2)
        return cls(unit, np.where(linked, own, low), np.where(linked, own, high), linked * high)


@dataclass(frozen=True)
class TierSums:
    """Given the effect u of the tier outside, a level's effect has the mean (columns·β − coupling·u) / precision.

    β weights the columns to give each row's residual. The precision is in units of `Noise.unit`.
    """

    columns: Array
    coupling: Array
    precision: Array

    def mean(self, beta: Array) -> Array:
        shared = self.columns.shape[1] == 1
        if shared:
            return self.columns[:, 0] @ beta.T / self.precision
        return np.einsum("sbq,bq->sb", self.columns, beta) / self.precision


@dataclass(frozen=True)
class Conditional:
    """The coefficients φ, crossed effects and then whitened θ, are normal: `mean` + `root` @ z."""

    drawn: Posterior
    noise: Noise
    columns: Array
    inner: TierSums | None
    outer: TierSums | None
    mean: Array
    root: Array
    log_likelihood: Array  # at that mean, with every effect integrated out
    log_evidence: Array  # with θ integrated out too

    def beta(self, phi: Array) -> Array:
        return np.column_stack([-phi, np.ones(len(phi)), self.noise.unit])


def _gram(left: Array, right: Array) -> Array:
    """Summed over the first axis: (draws, columns, columns)."""
    return left.transpose(1, 2, 0) @ right.transpose(1, 0, 2)


def _weighted_gram(columns: Array, weight: Array) -> Array:
    """With a weight for each level and draw. Where all draws share the columns, that is one product of matrices."""
    levels, draws, size = columns.shape
    if draws > 1 or size > 30:
        return _gram(columns * weight[..., None], columns)
    return (weight.T @ (columns.transpose(0, 2, 1) * columns).reshape(levels, -1)).reshape(-1, size, size)


def _scaled_sums(tier: Tier, columns: Array, factor: Array) -> Array:
    """Within each level of the tier, of columns that have a factor for each member and draw."""
    members, draws, size = columns.shape
    if draws > 1:
        return summed(tier.matrix, columns * factor[..., None])
    rows = (size * tier.level[:, None] + np.arange(size)).ravel()
    matrix = sparse.csc_array((columns.ravel(), rows, size * np.arange(members + 1)))
    return np.asarray(matrix @ factor).reshape(-1, size, factor.shape[1]).transpose(0, 2, 1)


def _cholesky(matrices: Array) -> tuple[Array, Array]:
    """The factors, and which matrices have one."""
    usable = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    if not usable.all():
        matrices = np.where(usable[:, None, None], matrices, np.eye(matrices.shape[1]))
    try:
        return np.linalg.cholesky(matrices), usable
    except np.linalg.LinAlgError:
        values = np.linalg.eigvalsh(matrices)
        usable &= values[:, 0] > 1e-13 * values[:, -1]
        safe = np.where(usable[:, None, None], matrices, np.eye(matrices.shape[1]))
        return np.linalg.cholesky(safe), usable


def _log_diagonal(triangles: Array) -> Array:
    return np.log(np.diagonal(triangles, axis1=1, axis2=2))


@dataclass(frozen=True)
class LinearModel:
    problem: Problem
    hierarchy: Hierarchy
    sites: Sites
    origin: Array  # θ = origin + basis φ
    basis: Array

    @property
    def crossed(self) -> int:
        return self.hierarchy.indicators.shape[1]

    @property
    def size(self) -> int:
        return self.crossed + len(self.origin)

    def theta(self, phi: Array) -> Array:
        return self.origin + phi[:, self.crossed :] @ self.basis.T

    @cached_property
    def _x(self) -> Array:
        return between(self.problem.lower.x, self.problem.upper.x, self.sites.share[:, None])

    @cached_property
    def _fixed_columns(self) -> Array:
        """Those of φ, then the response, then the sites' offsets."""
        value = between(self.problem.lower.value, self.problem.upper.value, self.sites.share)
        parts = [self.hierarchy.indicators, self._x @ self.basis, value - self._x @ self.origin, self.sites.offset]
        return np.column_stack(parts)[:, None]

    def _columns(self, drawn: Posterior, noise: Noise) -> Array:
        problem = self.problem
        bounded = not self.problem.exact.all()
        if problem.is_linear and not (bounded and noise.high.shape[1] > 1):
            return np.dstack([self._fixed_columns[..., :-1], self._fixed_columns[..., -1] * noise.high[:, :1]])
        columns = np.repeat(self._fixed_columns, len(drawn), axis=1)
        columns[..., -1] *= noise.high
        value = problem.value(problem.upper, drawn)
        if bounded:
            value = between(problem.value(problem.lower, drawn), value, self.sites.share[:, None])
        columns[..., -2] = value - (self._x @ self.origin)[:, None]
        for at, own in problem.varying(drawn).items():
            change = own - problem.upper.x[:, [at]]
            # The basis is triangular, so a term reaches only its own column and the later ones.
            for later in range(at, len(self.origin)):
                columns[..., self.crossed + later] += change * self.basis[at, later]
            columns[..., -2] -= change * self.origin[at]
        return columns

    @cached_property
    def between_states(self) -> Array:
        lower, upper = self.problem.lower, self.problem.upper
        is_closed = np.isfinite(lower.value) & np.isfinite(upper.value)
        return np.flatnonzero(is_closed & (lower.x != upper.x).any(axis=1))

    def _rows_without_effects(self, drawn: Posterior, noise: Noise) -> Array | float:
        """The Gram matrix of the prior's rows, and of the sites on the widths of intervals."""
        prior = self.problem.prior
        lower = self.problem.lower
        upper = self.problem.upper
        at = self.between_states
        if not len(at) and not len(prior.value):
            return 0.0
        x = np.vstack([prior.x, upper.x[at] - lower.x[at]])
        value = np.append(prior.value, upper.value[at] - lower.value[at])
        no_effects = np.zeros((len(x), self.crossed))
        fixed = np.column_stack([no_effects, x @ self.basis, value - x @ self.origin])
        if self.problem.scales > 1:
            of_prior = drawn.sigma.T[prior.scale] / noise.unit
        else:
            of_prior = np.ones((len(prior.value), 1))
        draws = max(of_prior.shape[1], noise.high.shape[1])
        deviation = np.vstack([np.broadcast_to(own, (len(own), draws)) for own in (of_prior, noise.high[at])])
        width_offset = np.append(np.zeros(len(prior.value)), self.sites.width_offset[at])
        offset = width_offset[:, None] * deviation
        width_precision = self.sites.width_precision * self.problem.weight
        precision = np.append(np.ones(len(prior.value)), width_precision[at])
        rows = np.dstack([np.repeat(fixed[:, None], draws, axis=1), offset])
        return _gram(rows * (precision[:, None] / deviation**2)[..., None], rows)

    def _log_coefficient_prior(self, columns: Array, drawn: Posterior) -> Array | float:
        """Flat, in the scale that the terms have under these constants (Jeffreys 1961), and that T(y / f) has.

        A prior flat in θ itself would favour constants that make a term or the factor vanish, without bound.
        """
        problem = self.problem
        if len(problem.prior.value):
            return 0.0
        of_factor: Array | float = 0.0
        if problem.equation.factor:
            of_factor = len(self.origin) * problem.mean_log_stretch(drawn)
        if not problem.equation.constants:
            return of_factor
        x = columns[..., self.crossed : self.size]
        factor, usable = _cholesky(_gram(x * self.problem.weight[:, None, None], x))
        return np.where(usable, _log_diagonal(factor).sum(axis=1), -np.inf) + of_factor

    def given(self, drawn: Posterior) -> Conditional:
        problem, hierarchy, size = self.problem, self.hierarchy, self.size
        noise = Noise.of(problem, drawn)
        unit = noise.unit
        columns = self._columns(drawn, noise)
        weight = (problem.weight * self.sites.precision)[:, None] / noise.high**2
        weighted = columns * weight[..., None]
        gram = _gram(weighted, columns) + self._rows_without_effects(drawn, noise)
        log_density = np.zeros(len(drawn))
        tiers: list[TierSums | None] = [None, None]
        loading = noise.loading
        for at, tier in enumerate(filter(None, (hierarchy.inner, hierarchy.outer))):
            if tier.group == SPECIMEN:
                assert drawn.state_correlation is not None
                sums = summed(tier.matrix, weighted)
                total = summed(tier.matrix, weight)
                loaded = summed(tier.matrix, weighted * loading[..., None])
                coupling = summed(tier.matrix, weight * loading)
                variance = drawn.state_correlation
                information = summed(tier.matrix, weight * loading**2)
            else:
                loaded = sums = weighted if at else summed(tier.matrix, weighted)
                coupling = total = information = weight if at else summed(tier.matrix, weight)
                variance = (drawn.tau[:, tier.group] / unit) ** 2
            precision = 1 / variance + information
            gram = gram - _weighted_gram(loaded, 1 / precision)
            log_density -= 0.5 * np.log(variance * precision).sum(axis=0)
            tiers[at] = TierSums(loaded, coupling, precision)
            if at == 0 and hierarchy.outer:
                weighted = _scaled_sums(hierarchy.outer, loaded, -coupling / precision) + summed(
                    hierarchy.outer.matrix, sums
                )
                weight = summed(hierarchy.outer.matrix, total - coupling**2 / precision)
        gram = gram / unit[:, None, None] ** 2
        tau = drawn.tau[:, hierarchy.of_indicator]
        gram[:, np.arange(self.crossed), np.arange(self.crossed)] += tau**-2
        response = gram[:, :, -2] + unit[:, None] * gram[:, :, -1]
        factor, usable = _cholesky(gram[:, :size, :size])
        inverse = np.linalg.inv(factor)
        explained = np.einsum("bij,bj->bi", inverse, response[:, :size])
        squares = response[:, -2] + unit * response[:, -1] - (explained**2).sum(axis=1)

        exact = problem.weight[problem.exact]
        diagonal = _log_diagonal(factor)
        of_crossed = diagonal[:, : self.crossed].sum(axis=1)
        log_density -= 0.5 * squares + np.log(tau).sum(axis=1) + of_crossed
        log_density -= exact @ np.log(noise.high[problem.exact]) + exact.sum() * np.log(unit)
        log_density -= np.log(drawn.sigma)[:, problem.prior.scale].sum(axis=1)
        log_density += self._log_jacobian(drawn)
        log_density[~usable] = -np.inf
        return Conditional(
            drawn=drawn,
            noise=noise,
            columns=columns,
            inner=tiers[0],
            outer=tiers[1],
            mean=np.einsum("bij,bi->bj", inverse, explained),
            root=inverse.transpose(0, 2, 1),
            log_likelihood=log_density,
            log_evidence=log_density
            - diagonal[:, self.crossed :].sum(axis=1)
            + self._log_coefficient_prior(columns, drawn),
        )

    def _log_jacobian(self, drawn: Posterior) -> Array:
        problem = self.problem
        # Under sqrt, an exact zero has no finite density of y; the constant does not matter to the posterior.
        slopes = np.nan_to_num(problem.log_jacobian(drawn), posinf=0.0)
        return np.asarray(problem.weight[problem.exact] @ slopes)

    def refitted(self, state: Conditional, phi: Array) -> "LinearModel":
        """One step of expectation propagation, for the one draw of `state` with its coefficients about `phi`."""
        problem, sites, noise = self.problem, self.sites, state.noise
        columns = state.columns[:, 0]
        variance = np.zeros(len(problem.weight))
        if (inner := state.inner) and (tier := self.hierarchy.inner):
            own = noise.loading / inner.precision[tier.level]
            pull = inner.coupling[tier.level]
            columns = columns - own * inner.columns[tier.level, 0]
            variance = (own * noise.loading)[:, 0]
            if (outer := state.outer) and self.hierarchy.outer:
                level = self.hierarchy.outer.level[tier.level]
                left = 1 - own * pull
                columns = columns - left * outer.columns[level, 0] / outer.precision[level]
                variance = variance + (left**2 / outer.precision[level])[:, 0]
        sigma = noise.unit * noise.high[:, 0]
        by_coefficients = ((columns[:, : self.size] @ state.root[0]) ** 2).sum(axis=1)
        variance = (variance * noise.unit**2 + by_coefficients) / sigma**2
        point = columns @ state.beta(phi)[0] / sigma - sites.offset
        # Without the row's own site. A row that alone fixes a coefficient would leave no information at all.
        kept = np.maximum(1 - sites.precision * variance, 0.05)
        point = (point + (1 - kept) * sites.offset) / kept
        margins = problem.margins(replace(state.drawn, theta=self.theta(phi)))
        low, high = (own[:, 0] for own in margins)
        width = np.where(np.isfinite(high - low), (high - low) / sigma, 0.0)
        low = np.where(np.isfinite(low), point - sites.share * width, low)
        high = np.where(np.isfinite(high), point + (1 - sites.share) * width, high)
        return replace(self, sites=sites.toward(Sites.matching(low, high, variance / kept, problem.exact), width))
