"""Drift and acceleration from a Hazus capacity curve, by the capacity spectrum method.

Each point of the curve has an effective period and damping, and so the shaking that would drive a building
there follows directly. Tabulating that and reading it backwards needs no iteration.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.tables.units import GRAVITY, INCH


@dataclass(frozen=True)
class Spectrum:
    """Hazus's shape: constant acceleration up to the corner period, then constant velocity, then displacement."""

    corner: float
    magnitude: float

    @property
    def duration(self) -> int:
        """Short, moderate or long."""
        return int(self.magnitude > 5.5) + int(self.magnitude >= 7.5)

    def decay(self, period: Array | float) -> Array:
        """The plateau over the spectrum, past the corner."""
        return period / self.corner * np.maximum(1, period / 10 ** ((self.magnitude - 5) / 2))


class Response(NamedTuple):
    """Logarithms at the performance point, of the drift ratio and of the acceleration in g."""

    drift: Array
    acceleration: Array


def _period(displacement: Array | float, acceleration: Array | float) -> Array:
    return 2 * np.pi * np.sqrt(np.asarray(displacement) * INCH / (acceleration * GRAVITY))


@dataclass(frozen=True)
class Capacity:
    """Linear to the yield point, an ellipse to the ultimate point, and flat beyond. In inches and g."""

    dy: float
    ay: float
    du: float
    au: float
    modal_height: float  # spectral displacement over drift
    damping: float  # elastic, in percent
    kappa: tuple[float, ...]  # the share of the hysteresis that survives shaking of each duration

    @property
    def period(self) -> float:
        return float(_period(self.dy, self.ay))

    def curve(self, d: Array) -> tuple[Array, Array]:
        """The acceleration, and its slope."""
        dy, ay, du, au = self.dy, self.ay, self.du, self.au
        # The ellipse meets both points and both slopes (Cao and Petersen 2006).
        centre = (au**2 * dy - ay**2 * du) / (2 * au * dy - ay * dy - ay * du)
        flatness = ay * (ay - centre) / (dy * (du - dy))
        short = du - np.clip(d, dy, du)
        rise = np.sqrt((au - centre) ** 2 - flatness * short**2)
        acceleration = np.where(d < dy, d * ay / dy, centre + rise)
        tangent = np.where(d < dy, ay / dy, flatness * short / rise)
        return acceleration, tangent

    def response(self, log_sa: Array, period: float, spectrum: Spectrum) -> Response:
        """For each log spectral acceleration, the latter at `period` and 5 % damping."""
        d = self.dy * np.geomspace(1e-8, 1e7, 4000)
        a, tangent = self.curve(d)
        elastic = self.ay / self.dy
        loop = 4 * (d * elastic - a) * (a - d * tangent) / np.maximum(elastic - tangent, 1e-9)
        hysteretic = self.kappa[spectrum.duration] * 100 * loop / (2 * np.pi * d * a)
        log_damping = np.log(self.damping + hysteretic)
        # Newmark and Hall's (1982) reductions for damping, in the two ranges of the spectrum.
        by_acceleration = 2.12 / (3.21 - 0.68 * log_damping)
        by_velocity = 1.65 / (2.31 - 0.41 * log_damping)
        plateau = a * np.maximum(by_acceleration, by_velocity * spectrum.decay(_period(d, a)))
        needed = np.maximum.accumulate(np.log(plateau / max(1.0, float(spectrum.decay(period)))))
        log_drift = np.interp(log_sa, needed, np.log(d / self.modal_height))
        return Response(log_drift, np.interp(log_sa, needed, np.log(a)))
