"""Crude and importance sampling of a limit state, in seeded chunks."""

from dataclasses import dataclass

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.parallel import run_chunks, stream
from calib.reliability.first_order import DesignPoint, LimitState, evaluate


@dataclass(frozen=True)
class Estimate:
    """`cov` is the sampling error over the probability; None if no sample failed."""

    probability: float
    cov: float | None
    evaluations: int


def _chunk(shared: tuple[LimitState, Array, bool, int], chunk: tuple[int, int]) -> tuple[float, float]:
    limit_state, centre, count_safe, seed = shared
    noise = stream(seed, "reliability", chunk[0]).standard_normal((chunk[1], len(centre)))
    values = evaluate(limit_state, centre + noise)
    if np.isnan(values).any():
        raise InputError("The limit state is not a number at some of the sampled points.")
    weight = np.exp(-noise @ centre - 0.5 * centre @ centre) * ((values <= 0) != count_safe)
    return float(weight.sum()), float(weight @ weight)


def _sample(limit_state: LimitState, centre: Array, count_safe: bool, samples: int, seed: int) -> Estimate:
    if samples < 2:
        raise InputError("Sampling needs at least two samples.")
    size = max(min(10_000, 1_000_000 // len(centre)), 1)
    chunks = [(number, min(size, samples - start)) for number, start in enumerate(range(0, samples, size))]
    mean, square = np.sum(list(run_chunks(_chunk, (limit_state, centre, count_safe, seed), chunks)), axis=0) / samples
    probability = float(np.clip(1 - mean if count_safe else mean, 0, 1))
    error = np.sqrt(max(square - mean**2, 0) / (samples - 1))
    return Estimate(probability, float(error / probability) if probability else None, samples)


def crude_sampling(limit_state: LimitState, variables: int, *, samples: int = 100_000, seed: int = 0) -> Estimate:
    return _sample(limit_state, np.zeros(variables), False, samples, seed)


def importance_sampling(
    limit_state: LimitState, design: DesignPoint, *, samples: int = 10_000, seed: int = 0
) -> Estimate:
    """Unit normals about the design point. Where failure is the likely side, the safe side is counted."""
    return _sample(limit_state, design.point, design.beta < 0, samples, seed)
