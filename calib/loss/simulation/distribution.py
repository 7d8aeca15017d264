"""The distribution of loss with every uncertainty sampled together."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.loss.building.building import Building
from calib.loss.simulation.histogram import Histogram
from calib.loss.simulation.repairs import repair
from calib.loss.simulation.sampling.earthquakes import draw_earthquakes
from calib.loss.simulation.sampling.pilot import SamplingPlan
from calib.parallel import run_chunks, stream

# By default, sampling goes on until the mean's standard error is this small; after many samples, half as much again.
TARGET_ERROR = 0.002
_FIRST, _FIRST_ANNUAL, _MANY, _MOST = 20_000, 200_000, 500_000, 16_000_000
# The deviation and the repair time have no control variate, so at a stripe they may need more samples than the mean.
_DEVIATION_ERROR, _TIME_ERROR, _MOST_FOR_THOSE = 0.01, 0.005, 1_000_000
_CHUNK, _BATCHES = 10_000, 10  # the most samples of one chunk, and the batches that give its error
_UNSEEN = 0.2  # a sampling error at which too few samples were damaged to rely on
_BY_BATCH = ("weight", "steadied", "first", "second", "expected second", "time", "timed")


@dataclass
class LossDistribution:
    cost: Histogram = field(default_factory=Histogram)
    time: Histogram = field(default_factory=Histogram)
    sums: dict[Any, Any] = field(default_factory=dict)
    batches: list[list[float]] = field(default_factory=list)  # each one's sums, as `_BY_BATCH` names them
    samples: int = 0
    controlled: bool = False

    def _column(self, name: str) -> Array:
        return np.array(self.batches)[:, _BY_BATCH.index(name)]

    @property
    def weight(self) -> float:
        """About the number of samples. Dividing by it, not by that number, cancels the weights' own noise."""
        return float(self._column("weight").sum())

    @property
    def means(self) -> dict[Any, Any]:
        weight = self.weight
        # A control variate can take a trifling mean just under zero, and so a part just over the whole.
        means = {key: np.maximum(total, 0) / weight for key, total in self.sums.items()}
        return means | {"beyond": np.minimum(means["beyond"], means["components"])}

    def _relative_error(self, sums: Array, over: str = "weight") -> float:
        """Batches are independent, though the samples in one are not."""
        if sums.sum() <= 0:
            return 0.0
        departures = sums / sums.mean() - self._column(over) / self._column(over).mean()
        return float(departures.std(ddof=1) / np.sqrt(len(sums)))

    @property
    def loss(self) -> float:
        return max(float(self._column("steadied").sum()), 0.0) / self.weight

    @property
    def share_beyond(self) -> float:
        """Of the loss, that arose above the range of a model."""
        return min(float(self.means["beyond"].sum()) / self.loss, 1.0) if self.loss else 0.0

    @property
    def error(self) -> float:
        """The mean's standard error over the mean."""
        return self._relative_error(self._column("steadied"))

    @property
    def deviation_error(self) -> float:
        """The same for the deviation, which rare damage can make far rougher than the mean."""
        weight, first, second = map(self._column, ("weight", "first", "second"))
        mean = first.sum() / weight.sum()
        variances = second - 2 * mean * first + mean**2 * weight
        sampled = self._relative_error(variances) / 2 if variances.sum() > 1e-10 * second.sum() else 0.0
        return max(sampled, self._missed(self.loss))

    @property
    def time_error(self) -> float:
        """The same for the mean repair time."""
        return max(self._relative_error(self._column("time"), "timed"), self._missed(self.means["causes"][0]))

    def _missed(self, of: float) -> float:
        """Samples that hold next to no damage agree with each other, but not with the control variate."""
        gap = abs(self._column("first").sum() - self._column("steadied").sum()) / self.weight
        return float(min(gap / of, 1.0)) if gap > _UNSEEN * of > 0 else 0.0

    def statistics(self) -> dict[str, float]:
        found = self.cost.statistics() | {"mean": self.loss}
        if self.controlled and self.deviation_error > _UNSEEN:
            found["sd"] = float(np.sqrt(max(self._column("expected second").sum() / self.weight - self.loss**2, 0)))
        return found


def _chunk(shared: tuple[Building, SamplingPlan, int], chunk: tuple[int, int]) -> tuple[Any, ...]:
    (building, plan, seed), (number, size) = shared, chunk
    key, cap = (seed, 0, number), building.replacement_cost
    rng = stream(*key, "earthquakes")
    quakes = draw_earthquakes(building.demands, plan.intensities, plan.for_distribution, size, rng, _BATCHES)
    chosen, weight = plan.epistemic.pick(quakes.fractile)
    weight = weight * quakes.weight
    realisations = building.realisations(
        quakes.im, quakes.normals, plan.epistemic.draws(building, chosen[None], rng, size), key=key
    )
    repairs = repair(building, realisations, plan.controlled)
    # Collapse and irreparable drift enter by their probabilities, which adds no sampling noise.
    repaired, irreparable, collapse = (weight * quakes.rate * outcome[0] for outcome in building.outcomes(realisations))
    total, controlled_cost, replaced = (
        repairs.total[0],
        repairs.controlled_cost(repairs.whole)[0],
        irreparable + collapse,
    )
    sums: dict[Any, Any] = {
        "causes": np.array([repaired @ controlled_cost, irreparable.sum(), collapse.sum()]),
        "components": np.array([repaired @ repairs.controlled_cost(part)[0] for part in repairs.by_component]),
        "beyond": np.array([repaired @ repairs.controlled_cost(part)[0] for part in repairs.beyond]),
    }
    sums |= {("story", story): repaired @ repairs.controlled_cost(part)[0] for story, part in repairs.by_story.items()}
    cost = np.append(total, cap), np.append(repaired, replaced.sum())
    days = np.minimum(repairs.time[0], building.replacement_time or np.inf)
    time, timed = (days, repaired), [repaired * days, repaired]
    if building.replacement_time:
        time = np.append(days, building.replacement_time), cost[1]
        timed = [repaired * days + replaced * building.replacement_time, repaired + replaced]
    square = total**2 if repairs.square is None else repairs.square[0]
    moments = [
        repaired * own + replaced * cap**power
        for own, power in ((controlled_cost, 1), (total, 1), (total**2, 2), (square, 2))
    ]
    batches = np.reshape([weight, *moments, *timed], (len(_BY_BATCH), _BATCHES, -1)).sum(axis=2)
    return cost, time, sums, batches.T.tolist()


def _enough(building: Building, plan: SamplingPlan, distribution: LossDistribution) -> float:
    """How many samples to have in all, as far as those so far can tell."""
    goals = [(distribution.error, TARGET_ERROR * (1 if distribution.samples < _MANY else 1.5), _MOST)]
    if len(plan.intensities.im) == 1:
        goals += [(distribution.deviation_error, _DEVIATION_ERROR, _MOST_FOR_THOSE)]
        goals += [(distribution.time_error, _TIME_ERROR, _MOST_FOR_THOSE)] if building.has_time else []
    needs = [
        min(1.2 * (error / target) ** 2, 3, most / distribution.samples)
        for error, target, most in goals
        if error > target
    ]
    return distribution.samples * max(needs, default=1)


def sample_distribution(building: Building, plan: SamplingPlan, samples: int | None, seed: int) -> LossDistribution:
    distribution = LossDistribution(controlled=plan.controlled)
    wanted = samples or (_FIRST if len(plan.intensities.im) == 1 else _FIRST_ANNUAL)
    count = max(2, -(-wanted // _CHUNK))
    size = _BATCHES * -(-wanted // (count * _BATCHES))
    while count > 0:
        chunks = [(distribution.samples // size + number, size) for number in range(count)]
        for cost, time, sums, batches in run_chunks(_chunk, (building, plan, seed), chunks, distribute=True):
            distribution.cost.add(*cost)
            distribution.time.add(*time)
            distribution.sums = {key: distribution.sums.get(key, 0.0) + value for key, value in sums.items()}
            distribution.batches += batches
            distribution.samples += size
        count = 0 if samples else -(-(round(_enough(building, plan, distribution)) - distribution.samples) // size)
    return distribution
