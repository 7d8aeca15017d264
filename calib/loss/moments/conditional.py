"""The mean and variance of repair cost given the demands and the parameters, with no sampling."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from calib.arrays import Array
from calib.loss.building.building import Building, Component
from calib.loss.building.prices import Surge
from calib.loss.building.realisations import Moments, Realisations

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(3)


def combine(
    realisations: Realisations, components: Sequence[Component], moments: Sequence[Moments]
) -> tuple[Array, Array, list[Any]]:
    """The mean and variance of a sum, and its covariance with the structure's capacity and cost variables.

    Elements covary by the shares of Baker and Cornell 2008, Eqs. 7-8, to first order in their normal variables.
    """
    mean: Any = sum((part.mean for part in moments), np.zeros((1, len(realisations))))
    variance: Any = sum((part.variance for part in moments), np.zeros((1, len(realisations))))
    loadings: list[Any] = []
    for what in ("capacity", "cost"):
        sharing = getattr(realisations, what)
        by_class: dict[int, Any] = {}
        if sharing.own < 1:
            for component, part in zip(components, moments, strict=True):
                own = getattr(part, what)
                by_class[component.of_class] = by_class.get(component.of_class, 0.0) + own.total
                variance = variance - (1 - sharing.own) * own.squares
        loadings.append(np.sqrt(sharing.structure) * sum(by_class.values()))
        within_classes = sharing.of_class * sum(total**2 for total in by_class.values())
        variance = variance + loadings[-1] ** 2 + within_classes
    return mean, np.maximum(variance, 0), loadings


def lognormal(mean: Array, variance: Array) -> tuple[Array, Array]:
    """The log median and β of the lognormal with these moments (Baker and Cornell 2008, Eq. 21)."""
    mean = np.maximum(mean, 1e-100)
    beta = np.sqrt(np.maximum(np.log1p(np.maximum(variance, 0) / mean**2), 1e-16))
    return np.log(mean) - beta**2 / 2, beta


def capped(mean: Array, variance: Array, cap: float) -> tuple[Array, Array]:
    """The mean and mean square of the lesser of that lognormal and the cap."""
    centre, beta = lognormal(mean, variance)
    z = (np.log(cap) - centre) / beta
    over = ndtr(-z)
    first = mean * ndtr(z - beta) + cap * over
    second = (mean**2 + variance) * ndtr(z - 2 * beta) + cap**2 * over
    return first, second


def _surged(surge: Surge, realisations: Realisations, mean: Array, square: Array) -> tuple[Array, Array]:
    """The mean and variance after surge, of a lognormal repair with this mean and mean square."""
    centre, beta = lognormal(mean, square - mean**2)
    first: Any = 0.0
    second: Any = 0.0
    for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
        # Weighted by its size, or by its square, a lognormal moves up by β², or by twice that.
        repair = np.exp(centre + beta * node + beta**2)
        first = first + weight * surge.moments(realisations, repair)[0]
        second = second + weight * surge.moments(realisations, repair * np.exp(beta**2))[1]
    return mean * first, np.maximum(square * second - (mean * first) ** 2, 0)


@dataclass(frozen=True)
class RepairMoments:
    mean: Array  # after surge and the cap
    square: Array
    raw_mean: Array  # before them
    components: list[Moments]


def repair_moments(building: Building, realisations: Realisations) -> RepairMoments:
    parts = [component.moments(realisations) for component in building.components]
    raw, variance, _ = combine(realisations, building.components, parts)
    if building.surge is None:
        return RepairMoments(*capped(raw, variance, building.binding_cap), raw, parts)
    # Surge depends on the size of a repair, and where damage is rare that is far above its mean.
    square = raw**2 + variance
    log_intact = sum((own.log_intact(realisations) for own in building.components), np.zeros(raw.shape))
    some = -np.expm1(log_intact)
    some = np.clip(some, np.maximum(raw**2 / np.maximum(square, 1e-300), 1e-100), 1)
    mean, square = capped(*_surged(building.surge, realisations, raw / some, square / some), building.binding_cap)
    return RepairMoments(some * mean, some * square, raw, parts)
