"""Losses beyond repair, and the loss of resilience (Bonstrom 2013, Eqs. 6.1-6.12)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.portfolio.damage.vulnerability import Vulnerability
from calib.portfolio.exceedance.losses import LossTerm
from calib.portfolio.exposure import hazus

SHAPES = ("linear", "trigonometric", "exponential")


def unrecovered(shape: str, time: Array, remaining: float | None) -> Array:
    """The share of the loss that is left, at times from 0 to 1 of the recovery time."""
    if shape == "exponential":
        assert remaining is not None
        return remaining**time
    return 1 - time if shape == "linear" else (1 + np.cos(np.pi * time)) / 2


def mean_unrecovered(shape: str, remaining: float | None) -> float:
    """Eqs. 6.1-6.2: the loss of resilience is this times the total loss over the potential one."""
    return float(unrecovered(shape, (np.arange(2000) + 0.5) / 2000, remaining).mean())


class _Consequence(NamedTuple):
    name: str
    system: str  # whose damage drives it
    weight: Array  # by asset
    amounts: Array  # (classes, states)
    grows_with_time: bool = False


@dataclass(frozen=True)
class Economy:
    """What each class holds and earns. Money is for a unit of floor area, and rent and income for a day."""

    contents_ratio: Array  # over the replacement cost
    inventory: Array
    disruption: Array
    rent: Array
    owner_occupied: Array
    income: Array
    recapture: Array
    recovery_days: Array  # the median, after complete damage
    recovery_beta: Array
    function_share: Array  # the time without function, over the recovery time
    contents_damage: Array  # by state

    def _losses(self, buildings: Vulnerability) -> list[_Consequence]:
        assets = buildings.assets
        assert assets.area is not None
        days = np.array([hazus.consequences("structural", own.occupancy, "Time") for own in assets.classes])
        days = days / days[:, -1:] * self.recovery_days[:, None]
        owned = self.owner_occupied[:, None]
        rent = self.rent[:, None] * days
        income = ((1 - self.recapture) * self.income * self.function_share)[:, None] * days
        shaken = "acceleration-sensitive"
        return [
            _Consequence("contents", shaken, assets.value, np.outer(self.contents_ratio, self.contents_damage)),
            _Consequence("inventory", shaken, assets.area, np.outer(self.inventory, self.contents_damage)),
            _Consequence("relocation", "structural", assets.area, np.outer(self.disruption, np.ones(4))),
            _Consequence("relocation", "structural", assets.area, owned * rent, grows_with_time=True),
            _Consequence("income", "structural", assets.area, income, grows_with_time=True),
            _Consequence("rental", "structural", assets.area, (1 - owned) * rent * [0, 1, 1, 1], grows_with_time=True),
        ]

    def parts(self, buildings: Vulnerability) -> list[LossTerm]:
        betas = self.recovery_beta[buildings.assets.of_class]
        return buildings.repair() + [
            replace(part, recovery_beta=betas[part.asset] if own.grows_with_time else None)
            for own in self._losses(buildings)
            for part in buildings.parts(own.name, own.system, own.weight, list(own.amounts))
        ]

    def potential_loss(self, buildings: Vulnerability) -> float:
        """Eq. 6.3: with everything in the complete state, and the median recovery time."""
        assets = buildings.assets
        others = (own.weight @ own.amounts[assets.of_class, -1] for own in self._losses(buildings))
        return float(assets.value.sum() + sum(others))
