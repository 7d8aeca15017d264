"""How far more tests are expected to narrow the annual loss.

Each epistemic draw's parameters give both a loss and simulated test results. Regressing the one on the other
gives the variance that such results would explain, with no refit (Strong et al. 2015).
"""

from typing import Any

import numpy as np

from calib import progress
from calib.arrays import Array
from calib.loss.building.building import Building
from calib.loss.simulation.distribution import sample_distribution
from calib.loss.simulation.epistemic import conditional_means, epistemic_variance
from calib.loss.simulation.method import all_intensities, uncertain_sources
from calib.loss.simulation.sampling.earthquakes import IntensityRates
from calib.loss.simulation.sampling.pilot import plan_sampling
from calib.models.model import FittedModel, Posterior
from calib.models.prediction import design, locations
from calib.models.records import is_empty
from calib.models.transforms import TRANSFORMS
from calib.parallel import stream

_DESIGNS = 8  # programmes of N specimens that are averaged over
_DRAWS, _SAMPLES = 4096, 512  # of the regression


def value_of_tests(building: Building, tests: int, seed: int) -> dict[str, Any]:
    with progress.task("Planning", len(building.models) + 1) as advance:
        stripes = [
            plan_sampling(building, IntensityRates.stripes(np.array([im])), (), seed) for im in building.demands.im
        ]
        pilots = [sample_distribution(building, stripe, 2000, seed).statistics() for stripe in stripes]
        intensities = all_intensities(building, np.array([np.hypot(pilot["mean"], pilot["sd"]) for pilot in pilots]))
        plan = plan_sampling(building, intensities, uncertain_sources(building, intensities), seed)
        mean = sample_distribution(building, plan, None, seed).loss
        everything = epistemic_variance(building, plan, seed)
        now = everything.split.deviation
        advance()
        rows: list[dict[str, Any]] = []
        for at, model in enumerate(building.models):
            plan = plan_sampling(building, intensities, [at], seed)
            own = conditional_means(building, plan, seed, _DRAWS, _SAMPLES)
            loss, chosen = np.maximum(own.tables["loss"].mean(axis=1), 0), plan.epistemic.members[at][own.chosen]
            rng = stream(seed, "tests", at)
            learnt = np.mean(
                [_explained(loss, own.weight, _test_statistics(model, chosen, tests, rng)) for _ in range(_DESIGNS)]
            )
            variance = min(epistemic_variance(building, plan, seed).split.variance, now**2)
            after = float(np.sqrt(now**2 - learnt * variance))
            rows.append(
                {
                    "name": model.name,
                    "share_of_epistemic_variance": variance / now**2 if now else 0.0,
                    "sd_epistemic_after": after,
                    "narrowing": 1 - after / now if now else 0.0,
                    "narrowing_if_known": 1 - float(np.sqrt(1 - variance / now**2)) if now else 0.0,
                }
            )
            advance()
    rows.sort(key=lambda row: -row["narrowing"])
    error = everything.split.error
    return {"tests": tests, "mean": mean, "sd_epistemic": now, "sampling_error": error, "models": rows}


def _specimens(model: FittedModel, tests: int, rng: np.random.Generator) -> tuple[dict[str, Any], Array]:
    """The inputs of each new row, and its specimen: like the model's own tests, or spread over its stated ranges."""
    records, inputs = model.records, model.equation.inputs
    if not len(records):
        spans = {name: model.ranges.get(name, (1.0, 1.0)) for name in inputs}
        return {n: a + (b - a) * (rng.permutation(tests) + 0.5) / tests for n, (a, b) in spans.items()}, np.arange(
            tests
        )
    owner = np.arange(len(records))
    if (finest := _specimen_group(model)) is not None and not model.is_fragility:
        owner = np.unique(records.columns[model.groups[finest]], return_inverse=True)[1]
    usable = np.unique(owner[~np.any([is_empty(records.columns[name]) for name in inputs] or [0 * owner], axis=0)])
    rows = [np.flatnonzero(owner == one) for one in np.resize(rng.permutation(usable), tests)]
    return records.take(np.concatenate(rows)).columns, np.repeat(np.arange(tests), [len(own) for own in rows])


def _specimen_group(model: FittedModel) -> int | None:
    """The group that stands for specimens; the others are shared by a whole new programme."""
    return model.provenance.get("specimen_group")


def _test_statistics(model: FittedModel, chosen: Array, tests: int, rng: np.random.Generator) -> Array:
    """What a programme of `tests` specimens would show in each epistemic draw, (draws, statistics)."""
    equation, posterior = model.equation, model.posterior
    drawn: Posterior = posterior.take(chosen)
    columns, specimen = _specimens(model, tests, rng)
    shape = (len(specimen), len(chosen))
    effects = np.zeros(shape)
    for group, tau in enumerate(drawn.tau.T):
        own = group == _specimen_group(model)
        effects += tau * (
            rng.standard_normal((tests, len(chosen)))[specimen] if own else rng.standard_normal(len(chosen))
        )
    # Where the model does not know how a specimen's states go together, any correlation is as likely.
    alike = rng.random(len(chosen)) if posterior.state_correlation is None else posterior.state_correlation[chosen]
    common, statistics, residuals = rng.standard_normal(shape), [], []
    for state in range(max(len(equation.states), 1)):
        matrix = design(model, columns, len(specimen), state)
        error = np.sqrt(alike) * common + np.sqrt(1 - alike) * rng.standard_normal(shape)
        y = locations(matrix, drawn) + effects + drawn.sigma[:, min(state, drawn.sigma.shape[1] - 1)] * error
        if equation.floor is not None:
            y = np.maximum(y, TRANSFORMS[equation.transform](np.array(equation.floor)))
        y -= y.mean(axis=1, keepdims=True)
        by_specimen = (
            np.array([np.bincount(specimen, column) / np.bincount(specimen) for column in matrix[:, :-1].T])
            .reshape(-1, tests)
            .T
        )
        span = np.column_stack([np.ones(len(specimen)), matrix[:, :-1], by_specimen[specimen]])
        vectors, values, _ = np.linalg.svd(span / np.maximum(np.abs(span).max(axis=0), 1e-300), full_matrices=False)
        basis = vectors[:, values > 1e-9 * values[0]]
        statistics += list(basis.T @ y)
        if basis.shape[1] < len(specimen):
            residuals.append(np.sqrt(((y - basis @ (basis.T @ y)) ** 2).sum(axis=0)))
    return np.column_stack([*statistics, *residuals])


def _explained(loss: Array, weight: Array, statistics: Array) -> float:
    """The share of the variance of loss that the statistics explain. The epistemic draws' weights sum to 1."""
    mean, root = weight @ loss, np.sqrt(weight)
    variance = weight @ (loss - mean) ** 2
    if variance <= (1e-12 * mean) ** 2:
        return 0.0

    def fitted(terms: Array, values: Array) -> Array:
        return terms @ np.linalg.lstsq(terms * root[:, None], values * root, rcond=None)[0]

    centred = statistics - weight @ statistics
    standard = np.clip(centred / np.maximum(np.sqrt(weight @ centred**2), 1e-300), -5, 5)
    terms = np.column_stack([np.ones(len(loss)), standard, standard**2])
    # Loss is about lognormal in the parameters: find the telling combination in logs, then its link to loss itself.
    logs = np.log(loss + 0.01 * mean)
    index = fitted(terms, logs - weight @ logs)
    residual = loss - fitted(np.column_stack([np.ones(len(loss)), index, index**2, np.exp(index)]), loss)
    return float(np.clip(1 - weight @ residual**2 / variance * len(loss) / (len(loss) - terms.shape[1] - 2), 0, 1))
