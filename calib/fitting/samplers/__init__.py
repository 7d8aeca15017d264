"""Three samplers for one posterior, and the choice between them."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from calib.errors import InputError
from calib.fitting.posterior.likelihood import Likelihood
from calib.fitting.posterior.mode import find_mode
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers import exact, metropolis, nuts
from calib.fitting.samplers.sample import CHAINS, Sample

__all__ = ["Sample", "draw"]


def draw(
    problem: Problem,
    rng: np.random.Generator,
    sampler: str = "auto",
    draws: int | None = None,
    retry: bool = True,
) -> Sample:
    """With `retry`, a run that fails its diagnostics is followed by harder ones; the best is returned."""
    draws = draws and CHAINS * -(-draws // CHAINS)
    if sampler in ("auto", "exact") and exact.applies(problem):
        return exact.sample(problem, draws or 8000, rng)
    if sampler == "exact":
        raise InputError("the sampler 'exact' needs exact values, no groups and a conjugate prior. Use 'auto'.")
    if sampler == "metropolis" and problem.has_effects:
        raise InputError("the sampler 'metropolis' cannot fit groups, or several states of a specimen. Use 'auto'.")
    mode = find_mode(Likelihood.of(problem), problem.prior)
    # Only the lognormal prior lets identical values get this far, and dozens of them overwhelm it.
    if problem.prior.precision.any() and mode.log_sigma.min() < np.log(1e-9):
        raise InputError("the rows show no scatter at all, so sigma cannot be found. Check them, or give a [prior].")
    cheap = len(mode.stack.value) - mode.stack.exact.stop < 3000
    runs: list[Iterator[Sample]] = []
    if sampler != "nuts" and not problem.has_effects:
        runs.append(metropolis.attempts(mode, problem.prior, draws or (8000 if cheap else 4000), rng))
    if sampler != "metropolis":
        runs.append(nuts.attempts(problem, mode, draws or 4000, rng))
    tried: list[Sample] = []
    for sample in chain(*runs):
        tried.append(sample)
        # A first proposal that fits poorly is worth refitting when that costs next to nothing.
        rough = cheap and len(tried) == 1 and sample.diagnostics.get("acceptance", 1) < 0.7
        if not retry or (sample.converged and not rough):
            return sample
    return min(tried, key=lambda sample: (not sample.converged, sample.diagnostics["rhat"]))
