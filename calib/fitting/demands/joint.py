"""Joint draws for several demands.

Each later demand is regressed on the terms and on the first demand. Analyses are lost to collapse by that first demand,
so this is unbiased where a fit to the survivors alone is not. The regressions' draws are then given the correlation
that their residuals imply (Zellner 1962).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from calib.arrays import Array
from calib.errors import InputError
from calib.fitting.demands.analyses import demand_names, has_collapsed
from calib.fitting.fit import prepare
from calib.fitting.selection.terms import choose_terms
from calib.fitting.spec import Spec, quoted
from calib.models.model import FittedModel
from calib.models.posterior import Posterior
from calib.notices import Notice
from calib.parallel import stream

_READ_TO = 1e-6  # of a demand that the intensity fixes, as it does the ground's acceleration


@dataclass(frozen=True)
class JointDraws:
    theta: Array  # (draws, demands, terms)
    scatter: Array  # (draws, demands)
    correlation: Array
    converged: bool
    notices: list[Notice]


def join_demands(spec: Spec, first: FittedModel) -> JointDraws:
    names = demand_names(spec)
    records = first.records.take(~has_collapsed(spec, first.records))
    regressor = f"log({quoted(names[0])})"
    equation = replace(first.equation, terms=first.equation.terms | {regressor: regressor})
    posteriors, residuals, notices, converged = [], [], [], True
    for at, name in enumerate(names[1:], 1):
        x = equation.explanatory(records.columns, len(records), first.posterior)
        y = np.log(records.columns[name])
        known = np.isfinite(y)
        y = y + _READ_TO * stream(0, "read to", at).standard_normal(len(y))
        own = replace(records, columns=records.columns | {name: np.exp(y)}, forms=({"value": [quoted(name)]},))
        settings = spec.model_copy(update={"seed": spec.seed + 7919 * at, "increasing": [], "decreasing": []})
        try:
            design = prepare(settings, equation, own)
            sample = choose_terms(settings, design).sample
        except InputError as error:
            raise InputError(f"the demand '{name}': {error}") from None
        notices += [notice for notice in design.notices if notice["kind"] == "empty_cell"]
        converged &= sample.converged
        posteriors.append(sample.posterior)
        residuals.append(np.where(known, y - x @ sample.posterior.theta.mean(axis=0), 0.0))
    thetas = [first.posterior.theta]
    scatters = [first.posterior.scatter()]
    if not posteriors:
        return JointDraws(thetas[0][:, None], scatters[0][:, None], np.ones((1, 1)), True, [])
    scores = np.array(residuals) / np.linalg.norm(residuals, axis=1, keepdims=True)
    given_first = scores @ scores.T
    loadings = [1.0]
    for theta, scatter in _correlated(posteriors, given_first, stream(spec.seed, "joint")):
        thetas.append(theta[:, :-1] + theta[:, -1:] * thetas[0])
        scatters.append(np.hypot(scatter, theta[:, -1] * scatters[0]))
        shared = np.median(theta[:, -1] * scatters[0])
        loadings.append(shared / np.hypot(shared, np.median(scatter)))
    rest = np.sqrt(1 - np.square(loadings))
    correlation = np.outer(loadings, loadings) + np.outer(rest, rest) * np.pad(given_first, (1, 0))
    return JointDraws(np.stack(thetas, axis=1), np.column_stack(scatters), correlation, converged, notices)


def _root(matrix: Array) -> Array:
    """The symmetric one, which leaves independent variables as they are."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _correlated(posteriors: list[Posterior], correlation: Array, rng: np.random.Generator) -> list[tuple[Array, Array]]:
    """Given the scatter, θ is normal with the residuals' correlation. The scatters have its square."""
    count = len(posteriors[0])
    normals = []
    bases = []
    for own in posteriors:
        standard = (own.theta - own.theta.mean(axis=0)) / own.scatter()[:, None]
        left, sizes, right = np.linalg.svd(standard, full_matrices=False)
        normals.append(left @ right)
        bases.append(right.T * sizes @ right)
    mixed = np.tensordot(_root(correlation), np.array(normals), 1)
    scores = _root(correlation**2) @ ndtri(rng.random((len(posteriors), count)))
    ranks = np.argsort(np.argsort(scores, axis=1), axis=1)
    scatters = [np.sort(own.scatter())[rank] for own, rank in zip(posteriors, ranks, strict=True)]
    return [
        (own.theta.mean(axis=0) + scatter[:, None] * (z @ basis), scatter)
        for own, scatter, z, basis in zip(posteriors, scatters, mixed, bases, strict=True)
    ]
