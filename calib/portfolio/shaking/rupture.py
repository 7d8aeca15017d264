"""A plane under its top edge, dipping to the right of the trace (Aki and Richards), and the distances to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.portfolio.exposure.geometry import beside, distance_to


@dataclass(frozen=True)
class Rupture:
    depth_km: float  # to its top
    dip: float = 90.0
    width_km: float | None = None  # down the dip

    def places(self, trace: Array, sites: Array) -> Array:
        """(sites, 2): across the strike, and past the rupture's end. Around a vertical plane, one distance says all."""
        if self.dip < 90:
            return beside(trace, sites)
        return np.column_stack([-distance_to(trace, sites), np.zeros(len(sites))])

    def distances(self, across: Any, past: Any) -> dict[str, Any]:
        """Under pygmm's names (Kaklamanos et al. 2011)."""
        cosine = np.cos(np.radians(self.dip))
        sine = np.sin(np.radians(self.dip))
        width = self.width_km or 0.0
        down = np.clip(across * cosine - self.depth_km * sine, 0, width)
        in_section = np.hypot(across - down * cosine, self.depth_km + down * sine)
        found = {
            "dist_jb": np.hypot(across - np.clip(across, 0, width * cosine), past),
            "dist_rup": np.hypot(in_section, past),
            "dist_x": across,
        }
        return found | ({"dist_y0": past} if self.dip < 90 else {})

    def scenario(self, across: float, past: float) -> dict[str, Any]:
        distances = {name: float(own) for name, own in self.distances(across, past).items()}
        # pygmm adds its hanging-wall term only when told to, whatever the distances.
        shape = {"dip": self.dip, "depth_tor": self.depth_km, "on_hanging_wall": bool(self.dip < 90 and across >= 0)}
        return distances | shape | ({"width": self.width_km} if self.width_km else {})
