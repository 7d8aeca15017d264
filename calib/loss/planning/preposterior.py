"""How far more tests are expected to narrow the annual loss.

Each epistemic draw's parameters give both a loss and simulated test results. Regressing the one on the other
gives the variance that such results would explain, with no refit (Strong et al. 2015).
"""

from typing import NamedTuple

import numpy as np

from calib import progress
from calib.arrays import Array
from calib.loss import breakdown
from calib.loss.building.epistemic_draws import BUILDING, EpistemicDraws
from calib.loss.building.realisations import Realisations
from calib.loss.moments.by_draw import LossByDraw
from calib.loss.moments.sources import Sources
from calib.loss.planning.simulated_analyses import analysis_statistics
from calib.loss.planning.simulated_tests import programme_statistics
from calib.loss.simulation.distribution import sample_distributions
from calib.loss.simulation.method import all_intensities, building_deviation, overall
from calib.parallel import stream
from calib.results.loss import ModelWorth, Plan

_DESIGNS = 8  # programmes of N specimens that are averaged over
_DRAWS = 4000  # of the regression


class _Losses(NamedTuple):
    """The mean loss in some epistemic draws. The weights sum to 1."""

    loss: Array
    logs: Array  # about their mean
    weight: Array

    @classmethod
    def of(cls, loss: Array, weight: Array) -> "_Losses":
        weight = weight / weight.sum()
        logs = np.log(loss + 0.01 * (weight @ loss) + 1e-300)
        return cls(loss, logs - weight @ logs, weight)


def value_of_tests(rough: LossByDraw, tests: int, analyses: int) -> Plan:
    building, seed = rough.building, rough.seed
    with progress.task("Planning", len(building.models) + 1) as advance:
        found = overall(rough, all_intensities(building, rough.stripes @ rough.draws.mass))
        sources = found.sources
        mean = sample_distributions(building, [found.plan], None, seed)[0].loss
        now = found.by_draw.split.deviation if found.by_draw else 0.0
        losses = _Losses.of(found.with_effects.ravel(), rough.with_effects.weights.ravel())
        band = _log_variance(losses)

        def narrowing(variance: float) -> float:
            return _narrowing(variance, now**2)

        advance()
        rows: list[ModelWorth] = []
        for at, (source, *_) in enumerate(sources.by_model):
            if source.kind in ("model", "library"):
                is_analysed, learnt, in_logs = _learnt(sources, at, tests, analyses)
                variance = min(source.variance, now**2)
                seen = _inspection(sources, at, tests)
                rows.append(
                    {
                        "name": source.name,
                        "kind": source.kind,
                        "by": "analyses" if is_analysed else "tests",
                        "share_of_epistemic_variance": variance / now**2 if now else 0.0,
                        "sd_epistemic_after": float(np.sqrt(now**2 - learnt * variance)),
                        "narrowing": narrowing(learnt * variance),
                        "narrowing_if_known": narrowing(variance),
                        "building_narrowing_by_tests": _narrowing(in_logs, band),
                        "building_narrowing_by_inspection": None if seen is None else _narrowing(seen, band),
                    }
                )
            advance()
    ranked = breakdown.by_source(sources.every())["sources"]
    return {
        "tests": tests,
        "analyses": analyses,
        "mean": mean,
        "sd_epistemic": now,
        "sd_building": building_deviation(found.both, found.by_draw)[0],
        "sampling_error": found.by_draw.split.error if found.by_draw else 0.0,
        "models": sorted(rows, key=lambda row: -row["narrowing"]),
        "sources": [{**row, "narrowing_if_known": narrowing(row["sd"] ** 2)} for row in ranked],
    }


def _some(sources: Sources, own: LossByDraw) -> tuple[_Losses, EpistemicDraws, Array]:
    """Even steps through the draws, ranked by loss, so that the extremes are among them."""
    loss = sources.loss(own).sum(axis=0)
    ranked = own.draws.ranked(loss, loss)
    chosen, weight = ranked.pick((np.arange(_DRAWS) + 0.5) / _DRAWS)
    return _Losses.of(loss[ranked.origin[chosen]], weight), ranked, chosen


def _learnt(sources: Sources, at: int, tests: int, analyses: int) -> tuple[bool, float, float]:
    """Whether it takes analyses; the share of this model's variance that they or tests explain; and that in logs."""
    building = sources.whole.building
    model = building.models[at]
    uncertainty = building.demands.uncertainty
    rng = stream(sources.whole.seed, "tests", at)
    own, ranked, chosen = _some(sources, sources.alone(at))
    drawn = ranked.members[at][chosen]
    is_analysed = bool(model.demand or (uncertainty and uncertainty.index == at))

    def shown() -> Array:
        if at in building.stated:  # the specimens' mean log capacity, in units of the class's own uncertainty
            noise = np.sqrt(building.stated[at].worth / tests) * rng.standard_normal((_DRAWS, 1))
            return model.posterior.theta[drawn] + noise
        if is_analysed:
            return analysis_statistics(model, uncertainty, drawn, analyses, rng)
        return programme_statistics(model, drawn, tests, rng)

    share, in_logs = np.mean([_explained(own, shown()) for _ in range(_DESIGNS)], axis=0).tolist()
    return is_analysed, share, in_logs


def _log_variance(losses: _Losses) -> float:
    return float(losses.weight @ losses.logs**2)


def _narrowing(removed: float, variance: float) -> float:
    """Of a deviation. The building's band is taken in logs, since a few extremes own the variance of its loss."""
    return 1 - float(np.sqrt(max(1 - removed / variance, 0))) if variance else 0.0


def _inspection(sources: Sources, at: int, tests: int) -> float | None:
    """The variance of log loss that a look at so many of the building's units would remove, if they share an effect."""
    whole, building = sources.whole, sources.whole.building
    uses = [own.use for own in building.components if own.use and own.use.index == at and own.use.drawn_once]
    if not uses:
        return None
    own, ranked, chosen = _some(sources, whole.of_only([at, BUILDING]))
    draws, effects = ranked.taken(building, whole.quadrature.centre, chosen)
    realisations = Realisations(np.ones(1), np.ones(1), draws, effects=effects)
    effect = np.ravel(uses[0].own_effect(realisations))
    drawn = ranked.members[at][chosen]
    rng = stream(whole.seed, "inspection", at)
    model = building.models[at]
    inspected = (uses[0], effect)
    shown = (programme_statistics(model, drawn, tests, rng, inspected) for _ in range(_DESIGNS))
    return float(np.mean([_explained(own, statistics)[1] for statistics in shown]))


def _explained(losses: _Losses, statistics: Array) -> tuple[float, float]:
    """The share of the variance of loss that the statistics explain, and the variance of its logarithm that they do."""
    loss, logs, weight = losses
    mean = weight @ loss
    root = np.sqrt(weight)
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
    curves = np.column_stack([np.ones(len(loss)), index, index**2, np.exp(index)])
    residual = loss - fitted(curves, loss)
    freedom = len(loss) / (len(loss) - terms.shape[1] - 2)
    share = np.clip(1 - weight @ residual**2 / variance * freedom, 0, 1)
    return float(share), float(max(weight @ (logs**2 - freedom * (logs - index) ** 2), 0))
