"""Priors, each in a form that earlier tests could have given."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtr

from calib.arrays import Array
from calib.errors import InputError
from calib.fitting.spec import ConstantPrior, PriorSpec, Spec, tight

# FEMA P-58's 1,250 dispersions have median 0.4, and 95 % lie between 0.2 and 0.74.
BETA_MEDIAN, BETA_LOG_SD = 0.4, 0.5
# An assumption: a library that is wrong on one state of a component is mostly wrong alike on the next.
STATE_CORRELATION = 0.9


class LibraryCurve(NamedTuple):
    """Each state's log median and total dispersion, and how many tests they are worth."""

    log_median: Array
    beta: Array
    worth: float


@dataclass(frozen=True)
class Prior:
    """On θ: rows that read `value = x θ + σ ε`, like exact observations; flat where there are none.

    On each t = log σ: the density exp(−dof·t − squares/2σ² − precision·(t − centre)²/2).
    On each τ: half-normal with `tau_scale`. On each γ: normal about zero with `gamma_scale`. On λ and ρ: uniform.
    """

    x: Array
    value: Array
    scale: Array  # which σ each row has
    dof: Array
    squares: Array
    centre: Array
    precision: Array
    tau_scale: float
    gamma_scale: tuple[float, ...] = ()
    constants: dict[str, ConstantPrior] = field(default_factory=dict)
    start: dict[str, float] = field(default_factory=dict)  # for each constant, the score of a value that fits well
    library: LibraryCurve | None = None  # that this prior stands for

    def log_density(self, t: Array) -> Array:
        """Of log σ, along the last axis."""
        pull = self.precision * (t - self.centre) ** 2
        return -(self.dof * t + 0.5 * self.squares * np.exp(-2 * t) + 0.5 * pull).sum(axis=-1)


def constant_at(prior: ConstantPrior, score: Array) -> Array:
    """The constant with this standard normal score under its prior."""
    if prior.median is not None and prior.beta is not None:
        return np.asarray(prior.median * np.exp(prior.beta * score))
    if prior.mean is not None and prior.sd is not None:
        return prior.mean + prior.sd * score
    assert prior.lower is not None and prior.upper is not None
    return np.asarray(prior.lower + (prior.upper - prior.lower) * ndtr(score))


def flat(coefficients: int, scales: int = 1, tau_scale: float = 1.0) -> Prior:
    """p(θ, σ) ∝ 1/σ (Gardoni et al. 2002)."""
    zeros = np.zeros(scales)
    no_rows = np.empty((0, coefficients)), np.empty(0), np.empty(0, int)
    return Prior(*no_rows, zeros, zeros, zeros, zeros, tau_scale)


def mean_sigma_factor(dof: float) -> float:
    """E[σ]/s when σ² is scaled inverse χ² with this many degrees of freedom and scale s²."""
    return float(np.sqrt(dof / 2) * np.exp(gammaln((dof - 1) / 2) - gammaln(dof / 2)))


def build_prior(spec: Spec, coefficients: list[str], scales: int, spread: float, typical: Array) -> Prior:
    """`spread` is the deviation of T(y). `typical` holds the mean of each covariate and, last, of T(d)."""
    prior = flat(len(coefficients), scales, BETA_MEDIAN if spec.is_fragility else spread)
    if spec.prior and spec.prior.sigma:
        if scales > 1:
            raise InputError("key 'prior.sigma': one sigma is given, so the states must share their beta.")
        return _from_table(prior, spec, coefficients)
    if not spec.is_fragility:
        return prior
    centre = np.full(scales, np.log(BETA_MEDIAN))
    prior = replace(prior, centre=centre, precision=np.full(scales, BETA_LOG_SD**-2))
    return _from_curve(prior, spec.prior, typical) if spec.prior else prior


def _from_table(prior: Prior, spec: Spec, coefficients: list[str]) -> Prior:
    """The normal-inverse-χ² with the printed moments: the very form of such a paper's posterior."""
    from scipy.optimize import brentq

    assert spec.prior and spec.prior.sigma
    sigma, estimates = spec.prior.sigma, spec.prior_terms
    cov = sigma.deviation / sigma.mean
    if not 0.002 <= cov <= 1:
        raise InputError("key 'prior.sigma': its coefficient of variation must lie between 0.002 and 1.")
    dof = brentq(lambda v: v / (v - 2) / mean_sigma_factor(v) ** 2 - 1 - cov**2, 2.01, 2e5)
    mean_square = sigma.mean**2 + sigma.deviation**2
    columns = [tight(name) for name in coefficients]
    # A term that elimination dropped is zero, and the prior on the others is conditional on that.
    dropped = set(map(tight, spec.candidates)) - {column.split("[")[0] for column in columns}
    for term in estimates:
        if term not in columns and term.split("[")[0] not in dropped and term not in dropped:
            raise InputError(f"key 'prior.terms': '{term}' is not a coefficient. They are: {', '.join(coefficients)}.")
    deviations = np.array([estimate.deviation for estimate in estimates.values()])
    whitening = np.linalg.inv(_cholesky(spec.prior.correlation, len(estimates)))
    root = whitening / deviations * np.sqrt(mean_square)
    x = np.zeros((len(estimates), len(coefficients)))
    for term, column in zip(estimates, root.T, strict=True):
        if term in columns:
            x[:, columns.index(term)] = column
    value = root @ np.array([estimate.mean for estimate in estimates.values()])
    squares = np.array([mean_square * (dof - 2)])
    return replace(prior, x=x, value=value, scale=np.zeros(len(x), int), dof=np.array([dof]), squares=squares)


def _cholesky(correlation: list[list[float]] | None, size: int) -> Array:
    if correlation is None:
        return np.eye(size)
    if len(correlation) != size or any(len(row) != size for row in correlation):
        raise InputError(f"key 'prior.correlation': needs {size} rows of {size}, in the order of the prior's terms.")
    matrix = np.array(correlation).reshape(size, size)
    if not np.allclose(matrix, matrix.T) or not np.allclose(np.diag(matrix), 1):
        raise InputError("key 'prior.correlation': must be symmetric, with ones on the diagonal.")
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError("key 'prior.correlation': is not positive definite. Check the signs and digits.") from None


def _from_curve(prior: Prior, curve: PriorSpec, typical: Array) -> Prior:
    """`worth` earlier tests with this geometric mean and deviation, on specimens like the average new one.

    A library's β is no sample's deviation. It is a total that holds the median's uncertainty already.
    """
    assert curve.median and curve.beta and curve.worth
    known, scales = len(curve.median), len(prior.dof)
    states = prior.x.shape[1] - (len(typical) - 1)
    beta = np.broadcast_to(curve.beta, known)
    if scales == 1:
        beta = np.sqrt(np.mean(beta**2, keepdims=True))
    library = LibraryCurve(np.log(curve.median), np.array(beta), curve.worth) if curve.id else None
    if library:
        beta = beta * _random_share(curve.worth)
    given = np.arange(scales) < len(beta)
    beta = np.concatenate([beta, np.full(scales - len(beta), BETA_MEDIAN)])
    rows = np.column_stack([np.eye(known, states), np.tile(typical[:-1], (known, 1))])
    scale = np.minimum(np.arange(known), scales - 1)
    root = np.sqrt(curve.worth) * np.eye(known)
    if library:
        for state in range(1, known):
            # This row is of the state's median given the one before it.
            own, before = beta[scale[state]], beta[scale[state - 1]]
            root[state, state - 1] = -STATE_CORRELATION * root[state, state] * own / before
            root[state] /= np.sqrt(1 - STATE_CORRELATION**2)
    return replace(
        prior,
        library=library,
        x=root @ rows,
        value=root @ (np.log(curve.median) - typical[-1]),
        scale=scale,
        dof=(curve.worth - 1) * given,
        squares=(curve.worth - 1) * beta**2 * given,
        centre=np.log(beta),
    )


def _random_share(worth: float) -> float:
    """The scale of σ's prior, over a total β, at which σ² and the median's variance σ²/worth add up to β²."""
    t = np.linspace(-4, 5, 4001) / np.sqrt(worth)
    log_density = -(worth - 1) * (t + 0.5 * np.exp(-2 * t)) - 0.5 * (t / BETA_LOG_SD) ** 2
    mean_square = np.average(np.exp(2 * t), weights=np.exp(log_density - log_density.max()))
    return float(np.sqrt(worth / (worth + 1) / mean_square))
