"""The distribution of loss with every uncertainty sampled together."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calib.loss.building import Building
from calib.loss.histogram import Histogram
from calib.loss.realisations import Exposure, draw_scene, repair
from calib.parallel import run_chunks

# By default, sampling goes on until the mean's standard error is this small, or this many are drawn.
TARGET_ERROR = 0.003
_FIRST, _FIRST_ANNUAL, _MOST = 20_000, 200_000, 1_000_000
_CHUNK, _BATCHES = 10_000, 5  # the most samples of one chunk, and the batches that give its error


@dataclass
class Totals:
    cost: Histogram = field(default_factory=Histogram)
    time: Histogram = field(default_factory=Histogram)
    sums: dict[Any, Any] = field(default_factory=dict)
    batch_means: list[float] = field(default_factory=list)
    batch_squares: list[float] = field(default_factory=list)
    samples: int = 0

    def mean(self, key: Any) -> Any:
        return self.sums[key] / self.samples

    @property
    def error(self) -> float:
        """The mean's standard error over the mean. Batches are independent, though the samples in one are not."""
        means = np.array(self.batch_means)
        return float(means.std(ddof=1) / np.sqrt(len(means)) / means.mean()) if means.mean() else 0.0

    @property
    def deviation_error(self) -> float:
        """The same for the deviation, which a rare replacement can make far rougher than the mean."""
        means, squares = np.array(self.batch_means), np.array(self.batch_squares)
        variances = squares - 2 * means * means.mean() + means.mean() ** 2
        varies = variances.mean() > 1e-10 * squares.mean()
        return float(variances.std(ddof=1) / np.sqrt(len(means)) / (2 * variances.mean())) if varies else 0.0


def _chunk(shared: tuple[Building, Exposure, int], chunk: tuple[int, int]) -> tuple[Any, ...]:
    (building, exposure, seed), (number, size) = shared, chunk
    scene, by_branch = draw_scene(building, exposure, size, (seed, 0, number), None, _BATCHES)
    weight = size * exposure.weights @ by_branch
    repairs = repair(building, scene)
    # Collapse and irreparable drift enter by their probabilities, which adds no sampling noise.
    repaired, irreparable, collapse = (weight * fate[0] for fate in building.fates(scene))
    scale, total, replaced = (
        repaired * repairs.factor[0],
        repairs.total[0],
        irreparable.sum() + collapse.sum(),
    )
    sums: dict[Any, Any] = {
        "causes": np.array([repaired @ total, irreparable.sum(), collapse.sum()]),
        "components": np.array([scale @ cost[0] for cost in repairs.by_component]),
        "beyond": np.array([np.sum(scale * cost) for cost in repairs.beyond]),
        "capped": repaired @ (total >= building.replacement_cost),
    }
    sums |= {("story", story): scale @ cost[0] for story, cost in repairs.by_story.items()}
    cost = np.append(total, building.replacement_cost), np.append(repaired, replaced)
    time = repairs.time[0], repaired
    if building.replacement_time:
        time = np.append(np.minimum(time[0], building.replacement_time), building.replacement_time), cost[1]
    moments = [
        repaired * total**power + (irreparable + collapse) * building.replacement_cost**power for power in (1, 2)
    ]
    return cost, time, sums, np.reshape(moments, (2, _BATCHES, -1)).mean(axis=2).tolist()


def sample_totals(building: Building, exposure: Exposure, samples: int | None, seed: int) -> Totals:
    totals = Totals()
    wanted = samples or (_FIRST if len(exposure.im) == 1 else _FIRST_ANNUAL)
    count = max(2, -(-wanted // _CHUNK))
    size = _BATCHES * -(-wanted // (count * _BATCHES))
    while count > 0:
        chunks = [(totals.samples // size + number, size) for number in range(count)]
        for cost, time, sums, (means, squares) in run_chunks(
            _chunk, (building, exposure, seed), chunks, distribute=True
        ):
            totals.cost.add(*cost)
            totals.time.add(*time)
            totals.sums = {key: totals.sums.get(key, 0.0) + value for key, value in sums.items()}
            totals.batch_means += means
            totals.batch_squares += squares
            totals.samples += size
        if samples or totals.error <= TARGET_ERROR:
            break
        needed = min(1.2 * totals.samples * (totals.error / TARGET_ERROR) ** 2, 4 * totals.samples, _MOST)
        count = int(-(-(needed - totals.samples) // size))
    return totals
