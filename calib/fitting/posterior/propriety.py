"""Refuses a problem that has no proper posterior, with the cause and the remedy."""

import numpy as np

from calib.arrays import Array, triangular_factor
from calib.errors import InputError, counted, listing
from calib.fitting.posterior.likelihood import Likelihood
from calib.fitting.posterior.problem import Problem

_ADD_PRIOR = "Add a test that {}, or give a [prior]: a median and beta, a FEMA P-58 id, or a paper's table."


def require_proper(problem: Problem) -> None:
    stack = Likelihood.of(problem)
    prior = problem.prior
    size = len(problem.names)
    if not prior.precision.any():
        # Under p(σ) ∝ 1/σ only two-sided information bounds σ, and θ has a variance from 3 degrees of freedom.
        sharp = stack.weight[stack.exact].sum() + stack.weight[stack.low].sum() + prior.dof.sum()
        if sharp <= size + 2:
            raise InputError(
                f"too few rows: {counted(size, 'term')} and sigma need at least {size + 3} rows with a "
                f"value or with both bounds, and there are {sharp:.0f}. Add tests, use fewer terms, or give a "
                '[prior]. For passes and failures, use kind = "fragility".'
            )
    _require_independent_terms(stack.x, problem.names)
    direction = _unbounded_direction(stack)
    if direction is not None:
        raise InputError(_explain_unbounded(problem, stack, direction))
    if not prior.precision.any() and not prior.squares.any():
        if fits_without_error(stack):
            raise InputError(
                "the terms fit every row without error, so sigma cannot be found. Is the response constant, or "
                "itself among the terms? Otherwise add tests, or give a [prior] for sigma."
            )
        for levels in problem.levels.T:
            if np.bincount(levels, problem.weight).max() < 2:
                raise InputError(
                    "a group has one row in each of its levels, so it cannot be told from sigma. "
                    "Leave it out of 'group'."
                )


def _unit_columns(x: Array) -> Array:
    greatest = np.abs(x).max(axis=0, initial=0)
    return x / np.where(greatest > 0, greatest, 1)


def _null_vector(x: Array) -> Array | None:
    if not x.shape[1]:
        return None
    square = triangular_factor(np.vstack([_unit_columns(x), np.zeros((x.shape[1], x.shape[1]))]))
    _, values, vectors = np.linalg.svd(square)
    return vectors[-1] if values[-1] <= 1e-10 * values[0] else None


def _involved(names: list[str], direction: Array) -> list[str]:
    return [f"'{name}'" for name, part in zip(names, direction, strict=True) if abs(part) > 1e-5]


def _require_independent_terms(x: Array, names: list[str]) -> None:
    null = _null_vector(x)
    if null is None:
        return
    terms = _involved(names, null)
    if len(terms) == 1:
        raise InputError(f"no row says anything of the term {terms[0]}: it is zero or unobserved throughout.")
    raise InputError(
        f"the terms {listing(terms)} are collinear in these rows: one is constant or follows from the others, "
        "so their coefficients cannot be told apart. Remove one, or add tests that vary it."
    )


def _solve(cost: Array, at_most: tuple[Array, Array], equal: tuple[Array, Array], bound: float | None) -> Array | None:
    from scipy.optimize import linprog

    bounds = (None, None) if bound is None else (-bound, bound)
    result = linprog(cost, *at_most, *equal, bounds=bounds)
    return result.x if result.status == 0 else None


def _inequalities(stack: Likelihood, columns: Array) -> Array:
    """Signed so that a row's likelihood does not fall as its product with θ falls."""
    return np.concatenate([columns[stack.single], columns[stack.high], -columns[stack.low]])


def _unbounded_direction(stack: Likelihood) -> Array | None:
    """A direction in θ along which the likelihood never falls."""
    if _null_vector(stack.x[stack.exact]) is None:
        return None
    x = _unit_columns(stack.x)
    rows = np.unique(_inequalities(stack, x), axis=0)
    at_most = rows, np.zeros(len(rows))
    equal = x[stack.exact], np.zeros(stack.exact.stop)
    found = _solve(rows.sum(axis=0), at_most, equal, 1.0)
    return found if found is not None and (rows @ found).min(initial=0) < -1e-6 else None


def has_unique_maximum(stack: Likelihood) -> bool:
    return _null_vector(stack.x) is None and _unbounded_direction(stack) is None


def fits_without_error(stack: Likelihood) -> bool:
    """Whether some θ meets every value and bound, so that the likelihood keeps up as σ → 0."""
    x = _unit_columns(stack.x)
    value = stack.value / (np.abs(stack.value).max() or 1.0)
    exact_x, exact_value = x[stack.exact], value[stack.exact]
    if stack.exact.stop:
        residual = exact_value - exact_x @ np.linalg.lstsq(exact_x, exact_value, rcond=None)[0]
        if np.abs(residual).max() > 1e-12:
            return False
    rows = _inequalities(stack, x)
    limits = _inequalities(stack, value)
    if not x.shape[1] or not len(rows):
        return bool((limits >= 0).all())
    return _solve(np.zeros(x.shape[1]), (rows, limits), (exact_x, exact_value), None) is not None


def _explain_unbounded(problem: Problem, stack: Likelihood, direction: Array) -> str:
    for at, name in enumerate(problem.names):
        if name == "1" or name.startswith("1["):
            what = "" if name == "1" else f" the damage state {name[2:-1]}"
            rows = _inequalities(stack, stack.x[:, at])
            if not stack.x[stack.exact, at].any() and (rows <= 0).all():
                cause = f"no specimen reached{what}" if what else "nothing failed"
                return f"{cause}, so the data give the median no upper bound. {_ADD_PRIOR.format('goes to failure')}"
            if not stack.x[stack.exact, at].any() and (rows >= 0).all():
                return (
                    f"every specimen had {'reached' + what if what else 'failed'} when first seen, so the data give "
                    f"the median no lower bound. {_ADD_PRIOR.format('survives a lower demand')}"
                )
    return (
        f"the rows bound the coefficients of {listing(_involved(problem.names, direction))} on one side only: these "
        "terms separate the failures from the survivors. Remove such a term, add tests, or give a [prior] for it."
    )
