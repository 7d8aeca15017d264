"""The random factor on a library's unit cost, repair time or quantity."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from calib.arrays import LOG_ROOT_2PI, Array
from calib.exchange.pelicun_tables import UnitCost
from calib.loss.building.realisations import Realisations
from calib.loss.building.stated import Shift


def scatter(price: UnitCost, error: Array, rng: np.random.Generator) -> Array:
    """A normal one is truncated at zero, by drawing the few negative ones again."""
    if price.factor:
        return price.factor.at_score(error.astype(float))
    if price.family != "normal":
        return np.exp(price.dispersion * error)
    factor = 1 + price.dispersion * error
    negative = np.flatnonzero(factor < 0)
    if len(negative):
        factor.ravel()[negative] = 1 - price.dispersion * ndtri(
            ndtr(1 / price.dispersion) * (1 - rng.random(len(negative)))
        )
    return factor


def scatter_moments(price: UnitCost) -> tuple[float, float]:
    """That factor's mean and mean square."""
    spread = price.dispersion
    if price.factor:
        return price.factor.moments
    if price.family != "normal":
        return np.exp(spread**2 / 2), np.exp(2 * spread**2)
    mean = 1 + spread * np.exp(-0.5 / spread**2 - LOG_ROOT_2PI) / ndtr(1 / spread)
    return mean, mean + spread**2


def price_error(price: UnitCost, model: int | None, realisations: Realisations) -> Any:
    """The epistemic factor on a price. `model` is the variable that all prices share."""
    if model is None or not price.beta_u:
        return 1.0
    return realisations.factor(Shift(model, price.beta_u))
