"""Crude and importance sampling of a limit state, in seeded chunks."""

from collections.abc import Callable, Iterable, Sequence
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


@dataclass(frozen=True)
class CentredSampling:
    """Unit normals about `centre`: so many `samples` or, with `cov`, only until the error is that small."""

    centre: Array
    count_safe: bool
    samples: int
    cov: float | None


# From the noise and the numbers of some plans, each one's limit state at its centre plus that noise.
Margins = Callable[[Array, Sequence[int]], Iterable[Array]]


@dataclass
class _Tally:
    plan: CentredSampling
    sums: Array | float = 0.0  # by epistemic draw
    square: float = 0.0
    done: int = 0

    def next_chunks(self) -> list[tuple[int, int]]:
        """Their starts and sizes; none when there are enough."""
        plan = self.plan
        error = self.estimate().cov if self.done else None
        if plan.cov is None:
            wanted = plan.samples
        elif not self.done:
            wanted = _FIRST
        elif error is not None and error <= plan.cov:
            return []
        else:
            wanted = int(self.done * min(1.1 * ((error or 1e9) / plan.cov) ** 2, 4))
        wanted = min(wanted, plan.samples)
        size = int(np.clip(1_000_000 // len(plan.centre), 32, 10_000 if plan.cov is None else 500))
        return [(start, min(size, wanted - start)) for start in range(self.done, wanted, size)]

    def estimate(self) -> Estimate:
        mean = float(np.mean(self.sums)) / self.done
        probability = float(np.clip(1 - mean if self.plan.count_safe else mean, 0, 1))
        error = float(np.sqrt(max(self.square / self.done - mean**2, 0) / (self.done - 1)))
        return Estimate(probability, error / probability if probability else None, self.done)

    def by_draw(self) -> Array:
        share = np.asarray(self.sums) / self.done
        return np.clip(1 - share if self.plan.count_safe else share, 0, 1)


def _chunk(
    shared: tuple[Margins, Sequence[CentredSampling], int], chunk: tuple[tuple[int, int], list[int]]
) -> list[tuple[Array, float]]:
    (margins, plans, seed), ((start, size), which) = shared, chunk
    noise = stream(seed, "reliability", start).standard_normal((size, len(plans[0].centre)))
    found = []
    for at, values in zip(which, margins(noise, which), strict=True):
        if np.isnan(values).any():
            raise InputError("The limit state is not a number at some of the sampled points.")
        centre = plans[at].centre
        counted = (values.reshape(size, -1) <= 0) != plans[at].count_safe
        weight = np.exp(-(noise @ centre) - 0.5 * centre @ centre)
        found.append((weight @ counted, float(((weight * counted.mean(axis=1)) ** 2).sum())))
    return found


def sample_by_draw(margins: Margins, plans: Sequence[CentredSampling], seed: int) -> list[tuple[Estimate, Array]]:
    """For each plan, the mean over the epistemic draws and each draw's probability; a margin has a column for each.

    Plans that need the same noise share it, but each gets the answer that it would get alone.
    """
    if any(plan.samples < 2 for plan in plans):
        raise InputError("Sampling needs at least two samples.")
    tallies = [_Tally(plan) for plan in plans]
    while True:
        users: dict[tuple[int, int], list[int]] = {}
        for at, tally in enumerate(tallies):
            for chunk in tally.next_chunks():
                users.setdefault(chunk, []).append(at)
        if not users:
            return [(tally.estimate(), tally.by_draw()) for tally in tallies]
        chunks = sorted(users.items())
        results = run_chunks(_chunk, (margins, plans, seed), chunks, distribute=True)
        for ((_, size), which), found in zip(chunks, results, strict=True):
            for at, (sums, square) in zip(which, found, strict=True):
                tally = tallies[at]
                tally.sums = tally.sums + sums
                tally.square = tally.square + square
                tally.done = tally.done + size


def _about(limit_state: LimitState, centre: Array, noise: Array, _: Sequence[int]) -> list[Array]:
    return [evaluate(limit_state, centre + noise)]


def _sample_one(limit_state: LimitState, plan: CentredSampling, seed: int) -> Estimate:
    return sample_by_draw(partial(_about, limit_state, plan.centre), [plan], seed)[0][0]


def crude_sampling(
    limit_state: LimitState, variables: int, *, samples: int = 100_000, seed: int = 0, cov: float | None = None
) -> Estimate:
    """With `cov`, sampling stops before `samples` once the error is that small."""
    return _sample_one(limit_state, CentredSampling(np.zeros(variables), False, samples, cov), seed)


def importance_sampling(
    limit_state: LimitState, design: DesignPoint, *, samples: int = 10_000, seed: int = 0, cov: float | None = None
) -> Estimate:
    """Unit normals about the design point. Where failure is the likely side, the safe side is counted."""
    return _sample_one(limit_state, CentredSampling(design.point, design.beta < 0, samples, cov), seed)
