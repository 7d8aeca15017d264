"""Crude and importance sampling of a limit state, in seeded chunks."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.parallel import run_chunks, stream
from calib.reliability.first_order import DesignPoint, LimitState, evaluate

_FIRST = 1000  # samples before the error is first judged


@dataclass(frozen=True)
class Estimate:
    """`cov` is the sampling error over the probability; None if no sample failed."""

    probability: float
    cov: float | None
    evaluations: int


def _chunk(shared: tuple[LimitState, Array, bool, int], chunk: tuple[int, int]) -> tuple[Array, float]:
    limit_state, centre, count_safe, seed = shared
    noise = stream(seed, "reliability", chunk[0]).standard_normal((chunk[1], len(centre)))
    weight = np.exp(-noise @ centre - 0.5 * centre @ centre)
    values = limit_state(np.add(noise, centre, out=noise)).reshape(len(noise), -1)
    if np.isnan(values).any():
        raise InputError("The limit state is not a number at some of the sampled points.")
    counted = (values <= 0) != count_safe
    return weight @ counted, float(((weight * counted.mean(axis=1)) ** 2).sum())


def sample_by_draw(
    limit_state: LimitState, centre: Array, count_safe: bool, samples: int, seed: int, cov: float | None
) -> tuple[Estimate, Array]:
    """Unit normals about `centre`. The limit state may give a column for each epistemic draw.

    Returns the mean over the epistemic draws, and each epistemic draw's probability.
    """
    if samples < 2:
        raise InputError("Sampling needs at least two samples.")
    size = int(np.clip(1_000_000 // len(centre), 32, 10_000 if cov is None else 500))
    sums, square, done, wanted = np.zeros(()), 0.0, 0, samples if cov is None else min(_FIRST, samples)
    while True:
        chunks = [(start, min(size, wanted - start)) for start in range(done, wanted, size)]
        for part, part_square in run_chunks(_chunk, (limit_state, centre, count_safe, seed), chunks, distribute=True):
            sums, square = sums + part, square + part_square
        done, mean = wanted, float(sums.mean()) / wanted
        probability = float(np.clip(1 - mean if count_safe else mean, 0, 1))
        error = float(np.sqrt(max(square / done - mean**2, 0) / (done - 1)) / probability) if probability else None
        if cov is None or done >= samples or (error is not None and error <= cov):
            return Estimate(probability, error, done), np.clip(1 - sums / done if count_safe else sums / done, 0, 1)
        wanted = min(int(done * min(1.1 * ((error or 1e9) / cov) ** 2, 4)), samples)


def crude_sampling(
    limit_state: LimitState, variables: int, *, samples: int = 100_000, seed: int = 0, cov: float | None = None
) -> Estimate:
    """With `cov`, sampling stops before `samples` once the error is that small."""
    return sample_by_draw(partial(evaluate, limit_state), np.zeros(variables), False, samples, seed, cov)[0]


def importance_sampling(
    limit_state: LimitState, design: DesignPoint, *, samples: int = 10_000, seed: int = 0, cov: float | None = None
) -> Estimate:
    """Unit normals about the design point. Where failure is the likely side, the safe side is counted."""
    return sample_by_draw(partial(evaluate, limit_state), design.point, design.beta < 0, samples, seed, cov)[0]
