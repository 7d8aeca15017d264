"""Summaries of draws, and of mixtures of normals over draws."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from calib.arrays import LOG_ROOT_2PI, Array
from calib.models.transforms import box_cox, inverse_box_cox
from calib.results.fit import Statistics

LEVELS = (0.05, 0.5, 0.95)
LOG_NOTHING = -40.0  # stands for a Box-Cox response of zero


def summary(mean: float, sd: float, quantiles: Sequence[float] | Array) -> Statistics:
    low, middle, high = map(float, quantiles)
    cov = float(sd / abs(mean)) if mean else None
    return {"mean": float(mean), "sd": float(sd), "cov": cov, "q05": low, "q50": middle, "q95": high}


def summarise(draws: Array) -> Statistics:
    return summary(draws.mean(), draws.std(ddof=1), np.quantile(draws, LEVELS))


def mixture_quantile(location: Array, scale: Array, level: float, power: Array | None = None) -> Array:
    """For each row, the quantile of an equal mixture of normals along the last axis.

    With `power`, each is normal after its own Box-Cox transform, and the result is the log of what is transformed.
    """
    own = location + ndtri(level) * scale
    if power is not None:
        own = np.log(np.maximum(inverse_box_cox(own, power), np.exp(LOG_NOTHING)))
    low = own.min(axis=-1)
    high = own.max(axis=-1)
    x = np.clip(own.mean(axis=-1) if power is None else np.median(own, axis=-1), low, high)
    tolerance = 1e-7 * scale.mean()
    for _ in range(100):
        t = x[..., None] if power is None else box_cox(np.exp(x[..., None]), power)
        z = (t - location) / scale
        slope = 1.0 if power is None else 1 + power * t
        excess = ndtr(z).mean(axis=-1) - level
        low = np.where(excess < 0, x, low)
        high = np.where(excess < 0, high, x)
        density = (np.exp(-0.5 * z**2 - LOG_ROOT_2PI) * slope / scale).mean(axis=-1)
        newton = x - excess / np.maximum(density, 1e-300)
        moved = np.where((newton >= low) & (newton <= high), newton, 0.5 * (low + high))
        if np.all(np.abs(moved - x) <= tolerance):
            return moved
        x = moved
    return x


def predictive_lognormal(log_median: Array, beta: Array) -> tuple[float, float]:
    """The median and total β of the lognormal with the predictive curve's first two log moments."""
    return float(np.exp(log_median.mean())), float(np.sqrt(np.mean(beta**2) + log_median.var()))
