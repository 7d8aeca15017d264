"""Stepwise elimination by posterior coefficient of variation (Gardoni et al. 2002)."""

from dataclasses import dataclass, field, replace

import numpy as np

from calib import progress
from calib.arrays import Array
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers import NothingAllowed, Sample, Sampler
from calib.results.fit import Averaging, EliminationStep


@dataclass(frozen=True)
class Selection:
    problem: Problem
    sample: Sample
    dropped: list[str]
    path: list[EliminationStep]
    averaged: Averaging = field(
        default_factory=lambda: Averaging()
    )  # for the summary, where sets of terms are averaged


def _variation(problem: Problem, sample: Sample) -> dict[str, float]:
    """Each term's coefficient of variation."""
    found, posterior = {}, sample.posterior
    of_each = sample.variation()
    if problem.equation.constants:
        # θ alone may be vague because it trades off against a constant. What counts is the size of the whole term.
        few = posterior.thinned(max(200, 1_000_000 // len(problem.weight)))
        for at, values in problem.varying(few).items():
            size: Array = few.theta[:, at] * (values.std(axis=0) if len(values) > 1 else values[0])
            of_each[at] = size.std(ddof=1) / abs(size.mean())
    for term, columns in problem.terms.items():
        found[term] = float(of_each[columns[0]])
        if len(columns) > 1:
            # √(levels / Wald's statistic) is the c.o.v. for one coefficient, and the same whichever level is first.
            mean, covariance = posterior.theta[:, columns].mean(axis=0), np.cov(posterior.theta[:, columns].T)
            found[term] = float(np.sqrt(len(columns) / (mean @ np.linalg.solve(covariance, mean))))
    return found


def step(problem: Problem, sample: Sample, dropped: str | None, accepted: bool) -> EliminationStep:
    return {
        "dropped": dropped,
        "model_error": sample.model_error(),
        "cov": {term: min(cov, 1e12) for term, cov in _variation(problem, sample).items()},
        "accepted": accepted,
        "converged": sample.converged,
    }


def eliminate(
    problem: Problem, free: list[str], fewest: int, tolerance: float, sampler: Sampler, whole: bool
) -> tuple[Selection, Sampler]:
    """Drops terms of `free` until the next step lifts the model error `tolerance` over its lowest so far.

    With `whole`, the path goes on past that point, to show what each further step would cost. The sampler is returned
    as the chosen step left it.
    """
    path: list[EliminationStep] = []
    gone: list[str] = []
    lowest, stopped = np.inf, False
    with progress.task("Fitting", min(len(free), len(problem.terms) - fewest) + 1) as advance:
        sample = sampler.explore(problem)
        while True:
            advance()
            stopped |= sample.model_error() > lowest * (1 + tolerance)
            lowest = min(lowest, sample.model_error())
            if not stopped:
                chosen, start = Selection(problem, sample, list(gone), path), replace(sampler)
            path.append(step(problem, sample, gone[-1] if gone else None, not stopped))
            remaining = [term for term in free if term not in gone]
            if not remaining or len(problem.terms) <= fewest or (stopped and not whole):
                return chosen, start
            gone.append(max(remaining, key=path[-1]["cov"].__getitem__))
            problem = problem.keeping([term for term in problem.terms if term != gone[-1]])
            try:
                sample = sampler.explore(problem, not stopped)
            except NothingAllowed:  # without that term, the constraint cannot be met
                return chosen, start
