"""Baker and Cornell's (2008) closed forms, for the hazard k0·im^−k and the median loss a·im^b."""

import numpy as np

from calib.arrays import Array


def exceedance_rate(loss: Array, k0: float, k: float, a: float, b: float, beta_r: float, beta_u: float = 0.0) -> Array:
    """Eq. 44: the mean annual rate."""
    return k0 * (loss / a) ** (-k / b) * np.exp(0.5 * (k / b) ** 2 * (beta_r**2 + beta_u**2))


def rate_dispersion(k: float, b: float, beta_u: float, beta_hazard: float) -> float:
    """Eq. 45; with b = 1, Eq. 39."""
    return float(np.hypot(beta_hazard, k / b * beta_u))


def collapse_rate(k0: float, k: float, median: float, beta_r: float, beta_u: float = 0.0) -> float:
    """Eq. 38."""
    return float(k0 * median**-k * np.exp(0.5 * k**2 * (beta_r**2 + beta_u**2)))


def power_law(x: Array, y: Array, weights: Array) -> tuple[float, float]:
    """The coefficient and exponent that fit best in logarithms."""
    exponent, intercept = np.polyfit(np.log(x), np.log(y), 1, w=np.sqrt(weights / weights.sum()))
    return float(np.exp(intercept)), float(exponent)
