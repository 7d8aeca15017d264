"""The buildings of a region, gathered into assets."""

from dataclasses import dataclass

import numpy as np

from calib.arrays import Array
from calib.portfolio.exposure.geometry import Plane
from calib.portfolio.exposure.hazus import BuildingClass


@dataclass(frozen=True)
class Assets:
    """Like buildings at one site are one asset: they share their shaking and their strength."""

    classes: tuple[BuildingClass, ...]
    of_class: Array
    site: Array
    value: Array
    area: Array | None  # of all floors, where the inventory gives it for every building
    degrees: Array  # (assets, 2): longitude and latitude
    buildings: list[list[str]]  # their IDs
    plane: Plane
    sites: Array  # (sites, 2), in km
    vs30: Array  # by site; NaN where the inventory gives none

    def __len__(self) -> int:
        return len(self.value)

    def each(self, by_class: list) -> Array:
        """Values by class as values by asset."""
        return np.array(by_class)[self.of_class]
