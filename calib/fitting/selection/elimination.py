"""Stepwise elimination by posterior coefficient of variation (Gardoni et al. 2002)."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from calib import progress
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers import Sample
from calib.results.fit import Averaging, EliminationStep

Fit = Callable[[Problem, bool], Sample]  # the flag asks for a run that tries until it converges


@dataclass(frozen=True)
class Selection:
    problem: Problem
    sample: Sample
    dropped: list[str]
    path: list[EliminationStep]
    averaged: Averaging = field(
        default_factory=lambda: Averaging()
    )  # for the summary, where sets of terms are averaged


def eliminate(problem: Problem, free: list[str], fewest: int, tolerance: float, fit: Fit, whole: bool) -> Selection:
    """Drops terms of `free` until the next step lifts the model error `tolerance` over its lowest so far.

    With `whole`, the path goes on past that point, to show what each further step would cost.
    """
    path: list[EliminationStep] = []
    gone: list[str] = []
    lowest, stopped = np.inf, False
    with progress.task("Fitting", min(len(free), len(problem.names) - fewest) + 1) as advance:
        while True:
            sample = fit(problem, not stopped)
            advance()
            error, variation = sample.model_error(), dict(zip(problem.names, sample.variation(), strict=True))
            stopped |= error > lowest * (1 + tolerance)
            lowest = min(lowest, error)
            if not stopped:
                chosen = Selection(problem, sample, list(gone), path)
            path.append(
                {
                    "dropped": gone[-1] if gone else None,
                    "model_error": error,
                    "cov": {name: float(min(cov, 1e12)) for name, cov in variation.items()},
                    "accepted": not stopped,
                    "converged": sample.converged,
                }
            )
            remaining = [name for name in free if name not in gone]
            if not remaining or len(problem.names) <= fewest or (stopped and not whole):
                return chosen
            gone.append(max(remaining, key=variation.__getitem__))
            problem = problem.keeping([name for name in problem.names if name != gone[-1]])
