"""What a new test programme would show, under each epistemic draw."""

from dataclasses import replace
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.loss.building.applied_model import AppliedModel
from calib.models.equation import by_row
from calib.models.model import FittedModel
from calib.models.posterior import Posterior
from calib.models.records import is_empty
from calib.models.sharing import shared_groups
from calib.notices import Log


def _specimens(model: FittedModel, tests: int, rng: np.random.Generator) -> tuple[dict[str, Any], Array]:
    """The inputs of each new row, and its specimen: like the model's own tests, or spread over its stated ranges."""
    records, inputs = model.records, model.equation.inputs
    if not len(records):
        spans = {name: model.ranges.get(name, (1.0, 1.0)) for name in inputs}
        spread = {}
        for name, (low, high) in spans.items():
            spread[name] = low + (high - low) * (rng.permutation(tests) + 0.5) / tests
        return spread, np.arange(tests)
    owner = np.arange(len(records))
    if (finest := model.provenance.get("specimen_group")) is not None and not model.is_fragility:
        owner = np.unique(records.columns[model.groups[finest]], return_inverse=True)[1]
    complete = np.ones(len(records), dtype=bool)
    for name in inputs:
        complete &= ~is_empty(records.columns[name])
    usable = np.unique(owner[complete])
    rows = [np.flatnonzero(owner == one) for one in np.resize(rng.permutation(usable), tests)]
    specimen = np.repeat(np.arange(tests), [len(own) for own in rows])
    return records.take(np.concatenate(rows)).columns, specimen


def _looks(use: AppliedModel, tests: int, rng: np.random.Generator) -> tuple[dict[str, Any], Array]:
    """One look at each of so many of the building's units, at demands like those of the model's own rows."""
    columns, _ = _specimens(use.model, tests, rng)
    rows = rng.permutation(max((len(own) for own in columns.values()), default=tests))[:tests]
    fixed = {name: np.full(tests, value) for name, value in use.constants.items()}
    return {name: own[rows] for name, own in columns.items()} | fixed, np.arange(tests)


def programme_statistics(
    model: FittedModel,
    chosen: Array,
    tests: int,
    rng: np.random.Generator,
    inspected: tuple[AppliedModel, Array] | None = None,
) -> Array:
    """What a new programme of `tests` specimens would show in each epistemic draw, (draws, statistics).

    Or as many units of a building, `inspected` with the model's use there and the building's effect in each draw.
    """
    equation, posterior = model.equation, model.posterior
    drawn: Posterior = posterior.take(chosen)
    if inspected:
        columns, specimen = _looks(inspected[0], tests, rng)
    else:
        columns, specimen = _specimens(model, tests, rng)
    shape = (len(specimen), len(chosen))
    effects = _group_effects(model, drawn, specimen, tests, rng, inspected)
    # Where the model does not know how a specimen's states go together, any correlation is as likely.
    if posterior.state_correlation is None:
        alike = rng.random(len(chosen))
    else:
        alike = posterior.state_correlation[chosen]
    common = rng.standard_normal(shape)
    inputs = by_row({name: columns[name] for name in equation.inputs})
    middle = posterior.median()
    basis = _basis(_telling_terms(model, middle, columns, len(specimen)), specimen, tests)
    statistics = []
    residuals = []
    for state in range(max(len(equation.states), 1)):
        error = np.sqrt(alike) * common + np.sqrt(1 - alike) * rng.standard_normal(shape)
        of_state = drawn.sigma[:, min(state, drawn.sigma.shape[1] - 1)]
        sigma = of_state * equation.scatter_factor(inputs, drawn)
        y = equation.location(inputs, drawn, state, effects + sigma * error)
        if equation.fits_power:  # the tests show y, not its transform under their own λ
            y = equation.transformed(equation.response(y, drawn), middle)
        if equation.floor is not None:
            y = np.maximum(y, equation.transformed(equation.floor, middle))
        if equation.ceiling is not None:
            y = np.minimum(y, equation.transformed(equation.ceiling, middle))
        shift, stretch = equation.rescaling(inputs, middle)
        y = (y - shift) / stretch
        y -= y.mean(axis=1, keepdims=True)
        statistics += list(basis.T @ y)
        if basis.shape[1] < len(specimen):
            squares = (y - basis @ (basis.T @ y)) ** 2
            residuals.append(np.sqrt(squares.sum(axis=0)))
            for term in equation.scatter_terms.values():
                residuals.append(term(columns) @ squares / squares.sum(axis=0))
    return np.column_stack([*statistics, *residuals])


def _group_effects(
    model: FittedModel,
    drawn: Posterior,
    specimen: Array,
    tests: int,
    rng: np.random.Generator,
    inspected: tuple[AppliedModel, Array] | None,
) -> Array:
    """Their sum in each new row, (rows, draws)."""
    effects = np.zeros((len(specimen), len(drawn)))
    drawn_once: list[int] = []
    if inspected:
        use, of_building = inspected
        effects += of_building
        drawn_once = use.drawn_once
    for group, tau in enumerate(drawn.tau.T):
        if group in drawn_once:
            continue
        is_specimen = group == model.provenance.get("specimen_group")
        if inspected or is_specimen or group not in shared_groups(model, None, Log()):
            effects += tau * rng.standard_normal((tests, len(drawn)))[specimen]
        else:
            effects += tau * rng.standard_normal(len(drawn))
    return effects


def _telling_terms(model: FittedModel, middle: Posterior, columns: dict[str, Any], rows: int) -> Array:
    """The terms at the posterior's `middle`. What they would be under another value of a constant tells of that."""
    equation, posterior = model.equation, model.posterior
    terms = [equation.explanatory(columns, rows, middle)]
    for at in range(len(equation.constants)):
        assert posterior.constants is not None and middle.constants is not None
        one_deviation = np.eye(len(equation.constants))[at] * posterior.constants.std(axis=0)
        moved = replace(middle, constants=middle.constants + one_deviation)
        change = equation.offset(columns, moved) - equation.offset(columns, middle)
        if equation.factor:
            change = equation.location(columns, moved) - equation.location(columns, middle)
            change = change / equation.stretch(columns, middle)
        terms.append(np.nan_to_num(equation.explanatory(columns, rows, moved)))
        terms.append(np.nan_to_num(np.broadcast_to(change, rows)[:, None]))
    return np.hstack(terms)


def _basis(terms: Array, specimen: Array, tests: int) -> Array:
    """Orthonormal, of a constant, the terms, and their means by specimen."""
    means = [np.bincount(specimen, term) / np.bincount(specimen) for term in terms.T]
    by_specimen = np.reshape(means, (-1, tests)).T
    span = np.column_stack([np.ones(len(specimen)), terms, by_specimen[specimen]])
    sizes = np.maximum(np.abs(span).max(axis=0), 1e-300)
    vectors, values, _ = np.linalg.svd(span / sizes, full_matrices=False)
    return vectors[:, values > 1e-9 * values[0]]
