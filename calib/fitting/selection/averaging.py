"""Averaging over sets of terms, which keeps the doubt about them that elimination forgets (Raftery 1995)."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from calib import progress
from calib.arrays import Array
from calib.errors import InputError
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers import Sample
from calib.fitting.selection.elimination import Fit, Selection
from calib.models.posterior import Posterior
from calib.results.fit import Diagnostics
from calib.tables import limits

# The weightiest sets are fitted until they hold this share of the weight, or are this many.
_WINDOW, _MOST_SETS = 0.99, {"exact": 256, "metropolis": 48, "nuts": 24}


def set_weights(problem: Problem, full: Sample, free: list[str], fewest: int) -> tuple[list[tuple[int, ...]], Array]:
    """The terms that each set leaves out, and its weight by BIC, the weightiest first.

    The Wald statistic of those terms in the full model gives the loss of fit: exactly so, for exact values.
    """
    size, rows = len(problem.names), max(problem.weight.sum(), len(problem.names) + 3)
    described, dof = full.summaries()[:size], rows - size
    score = np.array([(own["mean"] or 0) / (own["sd"] or 1) for own in described]) * np.sqrt(dof / (dof - 2))
    correlation, columns = full.correlation()[:size, :size], [problem.names.index(name) for name in free]
    sets = [out for count in range(min(len(free), size - fewest) + 1) for out in combinations(columns, count)]
    wald = np.array([score[[*out]] @ np.linalg.solve(correlation[np.ix_(out, out)], score[[*out]]) for out in sets])
    log_weight = 0.5 * (np.array([*map(len, sets)]) * np.log(rows) - rows * np.log1p(wald / dof))
    order, weight = np.argsort(-log_weight, kind="stable"), np.exp(log_weight - log_weight.max())
    return [sets[at] for at in order], weight[order] / weight.sum()


def average(problem: Problem, free: list[str], fewest: int, fit: Fit, rng: np.random.Generator) -> Selection:
    """One posterior that mixes the sets' draws; a term that a set leaves out is zero in that set's draws."""
    if len(free) > limits.AVERAGED_TERMS:
        raise InputError(
            f"key 'average': at most {limits.AVERAGED_TERMS} terms can be in doubt. List others in 'keep'."
        )
    full = fit(problem, True)
    sets, weight = set_weights(problem, full, free, fewest)
    weight = weight[: min(int(np.searchsorted(np.cumsum(weight), _WINDOW)) + 1, _MOST_SETS[full.sampler])]
    counts = np.diff(np.round(np.cumsum(weight) / weight.sum() * len(full.posterior)), prepend=0).astype(int)
    samples, thetas = [], []
    with progress.task("Averaging", int(np.count_nonzero(counts))) as advance:
        for out, count in zip(sets, counts, strict=False):
            if count:
                kept = [at for at in range(len(problem.names)) if at not in out]
                sample = fit(problem.keeping([problem.names[at] for at in kept]), True) if out else full
                samples.append((sample, rng.choice(len(sample.posterior), count, count > len(sample.posterior))))
                thetas.append(np.zeros((count, len(problem.names))))
                thetas[-1][:, kept] = sample.posterior.theta[samples[-1][1]]
                advance()
    theta, order = np.concatenate(thetas), rng.permutation(counts.sum())

    def mixed(name: str) -> Array | None:
        own = [getattr(sample if name == "effects" else sample.posterior, name) for sample, _ in samples]
        if any(draws is None for draws in own):
            return None
        return np.concatenate([draws[chosen] for draws, (_, chosen) in zip(own, samples, strict=True)])[order]

    share = dict(zip(problem.names, (theta != 0).mean(axis=0).tolist(), strict=True))
    parts = {name: mixed(name) for name in ("sigma", "tau", "state_correlation")}
    posterior: Posterior = replace(full.posterior, theta=theta[order][:, theta.any(axis=0)], **parts)  # type: ignore[arg-type]

    runs = [sample.diagnostics for sample, _ in samples]
    diagnostics = Diagnostics(
        rhat=max(run["rhat"] for run in runs),
        ess=min(run["ess"] for run in runs),
        divergences=max(run["divergences"] for run in runs),
        converged=all(run["converged"] for run in runs),
    )
    return Selection(
        problem.keeping([name for name in problem.names if share[name]]),
        Sample(full.sampler, posterior, diagnostics, mixed("effects")),
        [name for name in free if not share[name]],
        [],
        {
            "inclusion": {name: share[name] for name in free},
            "sets": len(samples),
            "weight_of_sets": float(weight.sum()),
        },
    )
