"""The No-U-Turn Sampler (Hoffman and Gelman 2014): nutpie on the PyMC model, compiled by numba."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.fitting.posterior.mode import Mode
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers.sample import CHAINS, Sample, diagnose
from calib.models.posterior import Posterior
from calib.parallel import cores


def attempts(problem: Problem, mode: Mode, draws: int, rng: np.random.Generator) -> Iterator[Sample]:
    """Each later attempt takes smaller steps and longer chains."""
    groups = [str(at) for at in range(problem.levels.shape[1])]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the libraries' notices of their own future
        from calib.fitting.posterior.pymc_model import build_model, without_c_compiler

        with without_c_compiler():
            import nutpie

            levels = {group: np.arange(count) for group, count in zip(groups, problem.level_counts, strict=True)}
            compiled = nutpie.compile_pymc_model(build_model(problem, mode, levels), backend="numba")
    for accept, thinning, tune in ((0.85, 1, 500), (0.95, 2, 1000), (0.99, 4, 2000)):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                trace = nutpie.sample(
                    compiled,
                    draws=thinning * draws // CHAINS,
                    tune=tune,
                    chains=CHAINS,
                    cores=min(cores(), CHAINS),
                    seed=int(rng.integers(2**31)),
                    target_accept=accept,
                    save_warmup=False,
                    progress_bar=False,
                )
        except RuntimeError as error:
            raise InputError(f"the sampler could not start ({error}). Are some values far out of scale?") from None
        found = trace["posterior"]
        sigma = np.asarray(trace["posterior"]["sigma"])
        if sigma.shape[:2] != (CHAINS, thinning * draws // CHAINS) or np.isnan(sigma).any():
            raise KeyboardInterrupt  # nutpie answers an interrupt with the draws so far
        posterior = _posterior(problem, found, thinning, draws)
        divergences = int(np.asarray(trace["sample_stats"]["diverging"]).sum())
        effects = _joined(found, [f"effect_{group}" for group in groups], thinning)
        yield Sample("nuts", posterior, diagnose(posterior, -(-divergences // thinning)), effects)


def _joined(found: Any, names: list[str], thinning: int) -> Array | None:
    """(draws, the variables' values), or None if the model has none of them."""
    chains = [np.asarray(found[name])[:, ::thinning] for name in names if name in found]
    if not chains:
        return None
    return np.hstack([own.reshape(own.shape[0] * own.shape[1], -1) for own in chains])


def _posterior(problem: Problem, found: Any, thinning: int, draws: int) -> Posterior:
    def block(name: str) -> Array:
        own = _joined(found, [name], thinning)
        return np.empty((draws, 0)) if own is None else own

    return Posterior(
        block("theta"),
        block("sigma"),
        block("tau"),
        block("state_correlation")[:, 0] if problem.specimen is not None else None,
        constants=_joined(found, list(problem.equation.constants), thinning),
        power=block("lambda")[:, 0] if problem.equation.fits_power else None,
        gamma=_joined(found, ["scatter"], thinning),
    )
