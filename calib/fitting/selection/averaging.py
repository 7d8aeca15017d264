"""Averaging over sets of terms, which keeps the uncertainty about them that elimination forgets (Raftery 1995)."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from calib import progress
from calib.arrays import Array
from calib.errors import InputError
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers import Sample, Sampler
from calib.fitting.selection.elimination import Selection
from calib.models.posterior import Posterior
from calib.results.fit import Diagnostics
from calib.tables import limits

# The weightiest sets are fitted until they hold this share of the weight, or are this many.
_WINDOW, _MOST_SETS = 0.99, {"exact": 256, "metropolis": 48, "nuts": 24}


def set_weights(problem: Problem, full: Sample, free: list[str], fewest: int) -> tuple[list[tuple[str, ...]], Array]:
    """The terms that each set leaves out, and its weight by BIC, the weightiest first.

    The Wald statistic of those terms in the full model gives the loss of fit: exactly so, for exact values.
    """
    size = len(problem.names)
    rows = max(problem.weight.sum(), len(problem.names) + 3)
    described = full.summaries()[:size]
    dof = rows - size
    in_deviations = np.array([(own["mean"] or 0) / (own["sd"] or 1) for own in described])
    score = in_deviations * np.sqrt(dof / (dof - 2))
    correlation = full.correlation()[:size, :size]
    terms = problem.terms
    most_dropped = min(len(free), len(terms) - fewest)
    sets = [out for count in range(most_dropped + 1) for out in combinations(free, count)]
    columns = [[at for term in out for at in terms[term]] for out in sets]
    wald = np.empty(len(sets))
    for at, out in enumerate(columns):
        wald[at] = score[out] @ np.linalg.solve(correlation[np.ix_(out, out)], score[out])
    log_weight = 0.5 * (np.array([*map(len, columns)]) * np.log(rows) - rows * np.log1p(wald / dof))
    order = np.argsort(-log_weight, kind="stable")
    weight = np.exp(log_weight - log_weight.max())
    return [sets[at] for at in order], weight[order] / weight.sum()


def average(problem: Problem, free: list[str], fewest: int, sampler: Sampler, rng: np.random.Generator) -> Selection:
    """One posterior that mixes the sets' draws; a term that a set leaves out is zero in that set's draws."""
    if len(free) > limits.AVERAGED_TERMS:
        raise InputError(
            f"key 'average': at most {limits.AVERAGED_TERMS} terms can be averaged over. List others in 'keep'."
        )
    sampler = sampler if problem.is_plain else replace(sampler, draws=sampler.draws or 4000)
    full = sampler.draw(problem)
    sets, weight = set_weights(problem, full, free, fewest)
    in_window = int(np.searchsorted(np.cumsum(weight), _WINDOW)) + 1
    weight = weight[: min(in_window, _MOST_SETS[full.sampler])]
    ends = np.round(np.cumsum(weight) / weight.sum() * len(full.posterior))
    counts = np.diff(ends, prepend=0).astype(int)
    samples, parts, effects = [], [], []
    with progress.task("Averaging", int(np.count_nonzero(counts))) as advance:
        for out, count in zip(sets, counts, strict=False):
            if count:
                reduced = problem.keeping([term for term in problem.terms if term not in out])
                sample = sampler.draw(reduced) if out else full
                samples.append(sample)
                chosen = rng.choice(len(sample.posterior), count, count > len(sample.posterior))
                theta = np.zeros((count, len(problem.names)))
                places = [problem.names.index(name) for name in reduced.names]
                theta[:, places] = sample.posterior.theta[chosen]
                parts.append(replace(sample.posterior.take(chosen), theta=theta))
                if sample.effects is not None:
                    effects.append(sample.effects[chosen])
                advance()
    order = rng.permutation(counts.sum())
    mixed = Posterior.joined(parts).take(order)
    share = problem.term_shares(mixed)
    posterior = replace(mixed, theta=mixed.theta[:, mixed.theta.any(axis=0)], chains=full.posterior.chains)
    runs = [sample.diagnostics for sample in samples]
    diagnostics = Diagnostics(
        rhat=max(run["rhat"] for run in runs),
        ess=min(run["ess"] for run in runs),
        divergences=max(run["divergences"] for run in runs),
        converged=all(run["converged"] for run in runs),
    )
    return Selection(
        problem.keeping([term for term in problem.terms if share[term]]),
        Sample(full.sampler, posterior, diagnostics, np.concatenate(effects)[order] if effects else None),
        [name for name in free if not share[name]],
        [],
        {
            "inclusion": {name: share[name] for name in free},
            "sets": len(samples),
            "weight_of_sets": float(weight.sum()),
        },
    )
