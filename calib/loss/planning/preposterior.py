"""How far more tests are expected to narrow the annual loss.

Each epistemic draw's parameters give both a loss and simulated test results. Regressing the one on the other
gives the variance that such results would explain, with no refit (Strong et al. 2015).
"""

import numpy as np

from calib import progress
from calib.arrays import Array
from calib.loss.building.building import Building
from calib.loss.planning.simulated_tests import programme_statistics
from calib.loss.simulation.distribution import sample_distribution
from calib.loss.simulation.epistemic import conditional_means, epistemic_variance
from calib.loss.simulation.method import all_intensities, uncertain_sources
from calib.loss.simulation.sampling.earthquakes import IntensityRates
from calib.loss.simulation.sampling.pilot import plan_sampling
from calib.parallel import stream
from calib.results.loss import ModelWorth, Plan

_DESIGNS = 8  # programmes of N specimens that are averaged over
_DRAWS, _SAMPLES = 4096, 512  # of the regression


def value_of_tests(building: Building, tests: int, seed: int) -> Plan:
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
        rows: list[ModelWorth] = []
        for at, model in enumerate(building.models):
            plan = plan_sampling(building, intensities, [at], seed)
            own = conditional_means(building, plan, seed, _DRAWS, _SAMPLES)
            loss, chosen = np.maximum(own.tables.loss.mean(axis=1), 0), plan.epistemic.members[at][own.chosen]
            rng = stream(seed, "tests", at)
            learnt = np.mean(
                [_explained(loss, own.weight, programme_statistics(model, chosen, tests, rng)) for _ in range(_DESIGNS)]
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
