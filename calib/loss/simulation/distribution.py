"""The distribution of loss with every uncertainty sampled together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from calib.arrays import Array
from calib.loss.building.building import Building
from calib.loss.simulation.histogram import Histogram
from calib.loss.simulation.repairs import repair
from calib.loss.simulation.sampling.earthquakes import draw_earthquakes
from calib.loss.simulation.sampling.pilot import SamplingPlan
from calib.parallel import run_chunks, stream
from calib.results.loss import Distribution

# By default, sampling goes on until the mean's standard error is this small; after many samples, half as much again.
TARGET_ERROR = 0.002
_FIRST, _FIRST_ANNUAL, _MANY, _MOST = 20_000, 200_000, 500_000, 16_000_000
# The deviation and the repair time have no control variate, so at a stripe they may need more samples than the mean.
_DEVIATION_ERROR, _TIME_ERROR, _MOST_FOR_THOSE = 0.01, 0.005, 1_000_000
_CHUNK, _BATCHES = 20_000, 10  # the most samples of one chunk, and the fewest batches that give its error
_UNSEEN = 0.2  # a sampling error at which too few samples were damaged to rely on


class _Batches(NamedTuple):
    """Weighted sums over each of some independent batches of samples."""

    weight: Array
    controlled: Array  # loss, less the control variate
    first: Array  # loss as sampled
    second: Array
    expected_second: Array  # by conditional moments
    time: Array
    timed: Array  # the weight of the samples that have a time


class LossParts(NamedTuple):
    """The mean loss taken apart."""

    repair: float
    irreparable: float  # a probability, or an annual rate
    collapse: float
    components: Array
    beyond_range: Array  # of each component
    stories: dict[int | None, float]

    @staticmethod
    def mean(parts: Sequence["LossParts"], weight: float) -> "LossParts":
        """Of sums that have this weight in all."""

        def of(values: Any) -> Any:
            # A control variate can take a trifling mean just under zero, and so a part just over the whole.
            return np.maximum(sum(values), 0) / weight

        components = of(part.components for part in parts)
        return LossParts(
            repair=of(part.repair for part in parts),
            irreparable=of(part.irreparable for part in parts),
            collapse=of(part.collapse for part in parts),
            components=components,
            beyond_range=np.minimum(of(part.beyond_range for part in parts), components),
            stories={story: of(part.stories[story] for part in parts) for story in parts[0].stories},
        )


@dataclass(frozen=True)
class _Chunk:
    cost: tuple[Array, Array]  # values, and their weights
    time: tuple[Array, Array]
    sums: LossParts
    batches: _Batches


@dataclass
class LossDistribution:
    cost: Histogram = field(default_factory=Histogram)
    time: Histogram = field(default_factory=Histogram)
    sums: list[LossParts] = field(default_factory=list)
    batches: _Batches = field(default_factory=lambda: _Batches(*np.empty((len(_Batches._fields), 0))))
    samples: int = 0
    controlled: bool = False

    def add(self, building: Building, chunk: _Chunk, samples: int) -> None:
        for histogram, repairs, replacement in (
            (self.cost, chunk.cost, building.replacement),
            (self.time, chunk.time, building.replacement_time),
        ):
            histogram.add(*repairs)
            if replacement:
                values, weights = replacement.grid
                histogram.add(values, weights * (chunk.sums.irreparable + chunk.sums.collapse), sampled=False)
        self.sums.append(chunk.sums)
        self.batches = _Batches(*np.hstack([self.batches, chunk.batches]))
        self.samples += samples

    @property
    def weight(self) -> float:
        """About the number of samples. Dividing by it, not by that number, cancels the weights' own noise."""
        return float(self.batches.weight.sum())

    @property
    def means(self) -> LossParts:
        return LossParts.mean(self.sums, self.weight)

    @property
    def loss(self) -> float:
        return max(float(self.batches.controlled.sum()), 0.0) / self.weight

    @property
    def share_beyond(self) -> float:
        """Of the loss, that arose above the range of a model."""
        return min(float(self.means.beyond_range.sum()) / self.loss, 1.0) if self.loss else 0.0

    @property
    def error(self) -> float:
        """The mean's standard error over the mean."""
        return _relative_error(self.batches.controlled, self.batches.weight)

    @property
    def deviation_error(self) -> float:
        """The same for the deviation, which rare damage can make far rougher than the mean."""
        weight = self.batches.weight
        first = self.batches.first
        second = self.batches.second
        mean = first.sum() / weight.sum()
        variances = second - 2 * mean * first + mean**2 * weight
        sampled = 0.0
        if variances.sum() > 1e-10 * second.sum():
            sampled = _relative_error(variances, weight) / 2
        return max(sampled, self._missed(self.loss))

    @property
    def time_error(self) -> float:
        """The same for the mean repair time."""
        return max(_relative_error(self.batches.time, self.batches.timed), self._missed(self.means.repair))

    def _missed(self, of: float) -> float:
        """Samples that hold next to no damage agree with each other, but not with the control variate."""
        gap = abs(self.batches.first.sum() - self.batches.controlled.sum()) / self.weight
        return float(min(gap / of, 1.0)) if gap > _UNSEEN * of > 0 else 0.0

    def statistics(self) -> Distribution:
        found = self.cost.statistics() | {"mean": self.loss}
        if self.controlled and self.deviation_error > _UNSEEN:
            square = self.batches.expected_second.sum() / self.weight
            found["sd"] = float(np.sqrt(max(square - self.loss**2, 0)))
        return found


def _relative_error(sums: Array, weight: Array) -> float:
    """Batches are independent, though the samples in one are not."""
    if sums.sum() <= 0:
        return 0.0
    return float((sums / sums.mean() - weight / weight.mean()).std(ddof=1) / np.sqrt(len(sums)))


class _Job(NamedTuple):
    plan: int
    number: int  # among that plan's chunks
    size: int


def _chunk(shared: tuple[Building, Sequence[SamplingPlan], int], job: _Job) -> _Chunk:
    building, plans, seed = shared
    plan = plans[job.plan]
    key, replacement = (seed, 0, job.number), building.replacement
    rng = stream(*key, "earthquakes")
    count = math.gcd(job.size, 2 * _BATCHES)
    quakes = draw_earthquakes(building.demands, plan.intensities, plan.for_distribution, job.size, rng, count)
    chosen, weight = plan.epistemic.pick(quakes.fractile)
    weight = weight * quakes.weight
    realisations = plan.epistemic.realisations(
        building, quakes.im, quakes.normals, chosen[None], key=key, timed=plan.intensities.is_stripe
    )
    repairs = repair(building, realisations, plan.controlled)
    # Collapse and irreparable drift enter by their probabilities, which adds no sampling noise.
    rate = weight * quakes.rate
    repaired, irreparable, collapse = (rate * own[0] for own in building.outcomes(realisations))
    total = repairs.total[0]
    controlled_cost = repairs.controlled_cost(repairs.whole)[0]
    replaced = irreparable + collapse
    sums = LossParts(
        repair=repaired @ controlled_cost,
        irreparable=irreparable.sum(),
        collapse=collapse.sum(),
        components=np.array([repaired @ repairs.controlled_cost(part)[0] for part in repairs.by_component]),
        beyond_range=np.array([repaired @ repairs.controlled_cost(part)[0] for part in repairs.beyond]),
        stories={story: repaired @ repairs.controlled_cost(part)[0] for story, part in repairs.by_story.items()},
    )
    rebuilding = building.replacement_time.mean if building.replacement_time else 0.0
    longest = rebuilding if rebuilding and building.caps_repairs else np.inf
    days = np.minimum(repairs.time[0], longest)
    weighted_days = repaired * days + replaced * rebuilding
    timed = repaired + replaced if rebuilding else repaired
    square = total**2 if repairs.square is None else repairs.square[0]
    each = _Batches(
        weight=weight,
        controlled=repaired * controlled_cost + replaced * replacement.mean,
        first=repaired * total + replaced * replacement.mean,
        second=repaired * total**2 + replaced * replacement.square,
        expected_second=repaired * square + replaced * replacement.square,
        time=weighted_days,
        timed=timed,
    )
    batches = _Batches(*(own.reshape(count, -1).sum(axis=1) for own in each))
    return _Chunk((total, repaired), (days, repaired), sums, batches)


def _enough(building: Building, plan: SamplingPlan, distribution: LossDistribution) -> float:
    """How many samples to have in all, as far as those so far can tell."""
    goals = [(distribution.error, TARGET_ERROR * (1 if distribution.samples < _MANY else 1.5), _MOST)]
    if plan.intensities.is_stripe:
        goals += [(distribution.deviation_error, _DEVIATION_ERROR, _MOST_FOR_THOSE)]
        if building.has_time:
            goals.append((distribution.time_error, _TIME_ERROR, _MOST_FOR_THOSE))
    needs = [
        min(1.2 * (error / target) ** 2, 3, most / distribution.samples)
        for error, target, most in goals
        if error > target
    ]
    return distribution.samples * max(needs, default=1)


def sample_distributions(
    building: Building, plans: Sequence[SamplingPlan], samples: int | None, seed: int
) -> list[LossDistribution]:
    """One for each stripe's plan, or for the hazard's alone. They are sampled together, so that no core waits."""
    wanted = samples or (_FIRST if plans[0].intensities.is_stripe else _FIRST_ANNUAL)
    if not samples:
        # Where sampled damage alone would call for more samples, a control variate is the quicker way.
        tolerable = wanted * TARGET_ERROR**2
        plans = [replace(plan, controlled=True) if plan.damage_noise > tolerable else plan for plan in plans]
    distributions = [LossDistribution(controlled=plan.controlled) for plan in plans]
    # Large chunks are quicker, but a lone stripe needs two to use two cores.
    count = max(-(-wanted // _CHUNK), 2 if len(building.demands.im) == 1 else 1)
    size = _BATCHES * -(-wanted // (count * _BATCHES))
    jobs = [_Job(at, number, size) for at in range(len(plans)) for number in range(count)]
    while jobs:
        for job, chunk in zip(jobs, run_chunks(_chunk, (building, plans, seed), jobs, distribute=True), strict=True):
            distributions[job.plan].add(building, chunk, size)
        if samples:
            break
        jobs = []
        for at, (plan, distribution) in enumerate(zip(plans, distributions, strict=True)):
            needed = -(-round(_enough(building, plan, distribution)) // size)
            made = distribution.samples // size
            jobs += [_Job(at, number, size) for number in range(made, needed)]
    return distributions
