"""A weighted distribution in fixed memory, however many samples it is given."""

import numpy as np

from calib.arrays import Array
from calib.results.loss import Distribution

_WIDTH, _LOG_LEAST, _BINS = 0.002, -18.0, 30_000


class Histogram:
    """Bins 0.2 % wide. Each keeps the mean of its values, so the replacement cost stays exact. The first holds zero."""

    def __init__(self) -> None:
        self._weight, self._moment, self._noise = np.zeros((3, _BINS))
        self._square = 0.0

    def add(self, values: Array, weights: Array, sampled: bool = True) -> None:
        """The replaced buildings are not `sampled`: their weight has next to no noise."""
        with np.errstate(divide="ignore"):
            bins = np.clip((np.log(values) - _LOG_LEAST) / _WIDTH, 0, _BINS - 1).astype(int)
        np.add.at(self._weight, bins, weights)
        np.add.at(self._moment, bins, weights * values * (bins > 0))
        np.add.at(self._noise, bins, weights**2 * sampled)
        self._square += float(weights @ values**2)

    def _filled(self) -> tuple[Array, Array]:
        filled = self._weight > 0
        return self._moment[filled] / self._weight[filled], self._weight[filled]

    def statistics(self) -> Distribution:
        values, weights = self._filled()
        if not len(values):
            return Distribution(mean=0.0, sd=0.0, p10=0.0, p50=0.0, p90=0.0)
        total = weights.sum()
        mean = values @ weights / total
        levels = total * np.array([0.1, 0.5, 0.9])
        p10, p50, p90 = values[np.searchsorted(np.cumsum(weights), levels)]
        sd = np.sqrt(max(self._square / total - mean**2, 0))
        return {"mean": float(mean), "sd": float(sd), "p10": float(p10), "p50": float(p50), "p90": float(p90)}

    def percentile_error(self, share: float) -> float:
        """A bound on the standard error over the value: half the way between the percentiles one error either side."""
        values, weights = self._filled()
        if not len(values):
            return 0.0
        cumulative = np.cumsum(weights) / weights.sum()
        noise = self._noise[self._weight > 0]
        at = np.searchsorted(cumulative, share)
        variance = (1 - share) ** 2 * noise[:at].sum() + share**2 * noise[at:].sum()
        error = np.sqrt(variance) / weights.sum()
        low, high = values[np.searchsorted(cumulative[:-1], [share - error, share + error])]
        # Where the percentile is zero and might not be, it is wholly uncertain.
        return float(min((high - low) / 2 / values[at], 1) if values[at] else high > 0)

    def weight_above(self, thresholds: Array) -> tuple[Array, Array]:
        """With a bound on its standard error: that of samples which are not stratified."""
        values, weights = self._filled()
        first = np.searchsorted(values, thresholds * (1 + 1e-9))
        above = _sums_from(weights)[first]
        noise = _sums_from(self._noise[self._weight > 0])[first]
        return above, np.sqrt(noise)

    def level_exceeded(self, share: float) -> float:
        """The value that this share of the weight above zero exceeds."""
        values, weights = (part[self._filled()[0] > 0] for part in self._filled())
        if not len(values):
            return 0.0
        return float(values[np.searchsorted(np.cumsum(weights), (1 - share) * weights.sum())])


def _sums_from(values: Array) -> Array:
    """From each place to the end, and then zero."""
    return np.append(np.cumsum(values[::-1])[::-1], 0)
