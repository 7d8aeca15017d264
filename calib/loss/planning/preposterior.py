"""How far more tests are expected to narrow the annual loss.

Each epistemic draw's parameters give both a loss and simulated test results. Regressing the one on the other
gives the variance that such results would explain, with no refit (Strong et al. 2015).
"""

from typing import NamedTuple

import numpy as np

from calib import progress
from calib.arrays import Array
from calib.loss.building.building import Building
from calib.loss.building.epistemic_draws import BUILDING
from calib.loss.planning.simulated_analyses import analysis_statistics
from calib.loss.planning.simulated_tests import programme_statistics
from calib.loss.simulation.distribution import sample_distribution
from calib.loss.simulation.epistemic import conditional_means, epistemic_variance
from calib.loss.simulation.method import all_intensities, building_deviation, uncertain_sources, with_effects
from calib.loss.simulation.sampling.earthquakes import IntensityRates
from calib.loss.simulation.sampling.pilot import SamplingPlan, plan_sampling
from calib.parallel import stream
from calib.results.loss import ModelWorth, Plan

_DESIGNS = 8  # programmes of N specimens that are averaged over
_DRAWS, _SAMPLES = 4096, 512  # of the regression


class _Losses(NamedTuple):
    """The mean loss in each epistemic draw. The weights sum to 1."""

    loss: Array
    logs: Array  # about their mean
    weight: Array
    chosen: Array


def value_of_tests(building: Building, tests: int, analyses: int, seed: int) -> Plan:
    with progress.task("Planning", len(building.models) + 1) as advance:
        stripes = [
            plan_sampling(building, IntensityRates.stripes(np.array([im])), (), seed) for im in building.demands.im
        ]
        pilots = [sample_distribution(building, stripe, 2000, seed).statistics() for stripe in stripes]
        intensities = all_intensities(building, np.array([np.hypot(pilot["mean"], pilot["sd"]) for pilot in pilots]))
        plan = plan_sampling(building, intensities, uncertain_sources(building, intensities), seed)
        mean = sample_distribution(building, plan, None, seed).loss
        everything = epistemic_variance(building, plan, seed)
        now, with_own = everything.split.deviation, with_effects(building, plan, seed)
        sd_building = building_deviation(with_own and with_own[1], everything)[0]
        band = _log_variance(_by_draw(building, with_own[0] if with_own else plan, seed))
        advance()
        rows: list[ModelWorth] = []
        for at, model in enumerate(building.models):
            plan = plan_sampling(building, intensities, [at], seed)
            own, rng = _by_draw(building, plan, seed), stream(seed, "tests", at)
            chosen = plan.epistemic.members[at][own.chosen]
            doubt = building.demands.doubt
            is_analysed = bool(model.demand or (doubt and doubt.index == at))
            shown = (
                analysis_statistics(model, doubt, chosen, analyses, rng)
                if is_analysed
                else programme_statistics(model, chosen, tests, rng)
                for _ in range(_DESIGNS)
            )
            learnt, in_logs = np.mean([_explained(own, statistics) for statistics in shown], axis=0).tolist()
            variance = min(epistemic_variance(building, plan, seed).split.variance, now**2)
            after = float(np.sqrt(now**2 - learnt * variance))
            seen = _inspection(building, intensities, at, tests, seed)
            rows.append(
                {
                    "name": model.name,
                    "by": "analyses" if is_analysed else "tests",
                    "share_of_epistemic_variance": variance / now**2 if now else 0.0,
                    "sd_epistemic_after": after,
                    "narrowing": 1 - after / now if now else 0.0,
                    "narrowing_if_known": 1 - float(np.sqrt(1 - variance / now**2)) if now else 0.0,
                    "building_narrowing_by_tests": _narrowing(in_logs, band),
                    "building_narrowing_by_inspection": None if seen is None else _narrowing(seen, band),
                }
            )
            advance()
    rows.sort(key=lambda row: -row["narrowing"])
    error = everything.split.error
    return {
        "tests": tests,
        "analyses": analyses,
        "mean": mean,
        "sd_epistemic": now,
        "sd_building": sd_building,
        "sampling_error": error,
        "models": rows,
    }


def _by_draw(building: Building, plan: SamplingPlan, seed: int) -> _Losses:
    own = conditional_means(building, plan, seed, _DRAWS, _SAMPLES)
    loss = np.maximum(own.tables.loss.mean(axis=1), 0)
    logs = np.log(loss + 0.01 * (own.weight @ loss) + 1e-300)
    return _Losses(loss, logs - own.weight @ logs, own.weight, own.chosen)


def _log_variance(losses: _Losses) -> float:
    return float(losses.weight @ losses.logs**2)


def _narrowing(removed: float, variance: float) -> float:
    """Of the building band, whose width is a ratio. The variance of loss itself belongs to a few extreme buildings."""
    return 1 - float(np.sqrt(max(1 - removed / variance, 0))) if variance else 0.0


def _inspection(building: Building, intensities: IntensityRates, at: int, tests: int, seed: int) -> float | None:
    """The variance of log loss that a look at so many of the building's units would remove, if they share an effect."""
    uses = [own.use for own in building.components if own.use and own.use.index == at and own.use.drawn_once]
    if not uses:
        return None
    plan, rng = plan_sampling(building, intensities, [at, BUILDING], seed), stream(seed, "inspection", at)
    own = _by_draw(building, plan, seed)
    one = building.demands.im[:1], np.zeros((1, building.variables))
    effect = np.ravel(uses[0].own_effect(plan.epistemic.realisations(building, *one, own.chosen[:, None], rng)))
    chosen = plan.epistemic.members[at][own.chosen]
    shown = (programme_statistics(building.models[at], chosen, tests, rng, (uses[0], effect)) for _ in range(_DESIGNS))
    return float(np.mean([_explained(own, statistics)[1] for statistics in shown]))


def _explained(losses: _Losses, statistics: Array) -> tuple[float, float]:
    """The share of the variance of loss that the statistics explain, and the variance of its logarithm that they do."""
    loss, logs, weight, _ = losses
    mean, root = weight @ loss, np.sqrt(weight)
    variance = weight @ (loss - mean) ** 2
    if variance <= (1e-12 * mean) ** 2:
        return 0.0, 0.0

    def fitted(terms: Array, values: Array) -> Array:
        return terms @ np.linalg.lstsq(terms * root[:, None], values * root, rcond=None)[0]

    centred = statistics - weight @ statistics
    standard = np.clip(centred / np.maximum(np.sqrt(weight @ centred**2), 1e-300), -12, 12)
    terms = np.column_stack([np.ones(len(loss)), standard, np.minimum(standard**2, 25)])
    # Loss is about lognormal in the parameters: find the telling combination in logs, then its link to loss itself.
    index = fitted(terms, logs)
    residual = loss - fitted(np.column_stack([np.ones(len(loss)), index, index**2, np.exp(index)]), loss)
    freedom = len(loss) / (len(loss) - terms.shape[1] - 2)
    share = np.clip(1 - weight @ residual**2 / variance * freedom, 0, 1)
    return float(share), float(max(weight @ (logs**2 - freedom * (logs - index) ** 2), 0))
