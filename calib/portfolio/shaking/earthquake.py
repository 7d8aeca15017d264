"""The correlated field of log spectral acceleration in one earthquake (Bonstrom 2013, Eqs. 4.1-4.3)."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from calib.arrays import Array, log_interpolation, matrix_root
from calib.portfolio.exposure.capacity import Spectrum
from calib.portfolio.exposure.geometry import along, stretch
from calib.portfolio.shaking.field import CovarianceTerm, Field, Medians
from calib.portfolio.shaking.ground_motion import GroundMotion
from calib.tables.reading import read_table

_RANGES = {"short_range": 20.0, "long_range": 70.0, "same_site": 0.0}
_MAGNITUDES, _POSITIONS = 5, 41


@cache
def _loth_baker() -> tuple[Array, Array]:
    table = read_table(Path(__file__).parent / "loth_baker.csv", _RANGES)
    periods, index = np.unique([table.filled("period_a"), table.filled("period_b")], return_inverse=True)
    a, b = index.reshape(2, -1)
    matrices = np.zeros((len(_RANGES), len(periods), len(periods)))
    matrices[:, a, b] = matrices[:, b, a] = [table.filled(name) for name in _RANGES]
    return periods, matrices


def within_event(periods: Array) -> Array:
    """Loth and Baker's (2013) three matrices at these periods: bilinear in log period, and scaled to a sum of one."""
    known, matrices = _loth_baker()
    weights = log_interpolation(periods, known).T
    found = weights.T @ matrices @ weights
    deviation = np.sqrt(np.diag(found.sum(axis=0)))
    return found / np.outer(deviation, deviation)


def between_events(periods: Array) -> Array:
    """Baker and Jayaram (2008)."""
    from pygmm.baker_jayaram_2008 import calc_correls

    with np.errstate(over="ignore"):
        return np.array([calc_correls(periods, period) for period in periods])


def _factors(matrix: Array) -> Array:
    root = matrix_root(matrix)
    return root[:, (root**2).sum(axis=0) > 1e-12]


@dataclass(frozen=True)
class Earthquake:
    motion: GroundMotion
    magnitude: tuple[float, float]  # any value between the two is as likely
    trace: Array  # in km
    rupture_km: float | None  # a rupture this long lies anywhere along the trace
    vs30_beta: float
    vs30_range_km: float

    @property
    def magnitudes(self) -> Array:
        return np.linspace(*self.magnitude, _MAGNITUDES if np.ptp(self.magnitude) else 1)

    def places(self, sites: Array) -> Array:
        """(positions of the rupture, sites, 2)."""
        rupture = self.motion.rupture
        if self.rupture_km is None:
            return rupture.places(self.trace, sites)[None]
        starts = np.linspace(0, along(self.trace)[-1] - self.rupture_km, _POSITIONS)
        traces = (stretch(self.trace, start, start + self.rupture_km) for start in starts)
        return np.array([rupture.places(trace, sites) for trace in traces])

    def spectrum(self, sites: Array, vs30: Array) -> Spectrum:
        """The shape at the typical site: Hazus's corner period is Sa(1 s) over Sa(0.3 s)."""
        magnitude = float(np.mean(self.magnitude))
        places = np.median(self.places(sites), axis=(0, 1))
        periods = np.array([0.3, 1.0])
        short, long = self.motion.at(magnitude, places, np.median(vs30), periods, np.arange(2))[0]
        return Spectrum(float(np.exp(long - short)), magnitude)

    def fields(self, sites: Array, vs30: Array, site: Array, periods: Array) -> tuple[Field, Field]:
        """At points in order of period: as it is, and with sites independent but for the event's own term."""
        periods, period = np.unique(periods, return_inverse=True)
        places = self.places(sites)[:, site]
        log_median = np.array([self.motion.at(m, places, vs30[site], periods, period)[0] for m in self.magnitudes])
        soils = vs30[site] * np.exp(self.vs30_beta * np.array([[-1], [0], [1]]))
        magnitude = float(np.mean(self.magnitude))
        central = self.motion.at(magnitude, np.median(places, axis=0), soils, periods, period)
        (soft, usual, stiff), (_, within, _), (_, between, _) = central
        # A random Vs30 acts by the model's slope over ±1 deviation, and its curvature moves the mean.
        log_median += (soft + stiff) / 2 - usual
        that_vary = [size for size in log_median.shape[:2] if size > 1]
        medians = Medians(log_median.reshape([*that_vary, -1]))
        sources = [
            CovarianceTerm(range_km, _factors(matrix), within)
            for range_km, matrix in zip(_RANGES.values(), within_event(periods), strict=True)
        ]
        if self.vs30_beta:
            at_every_period = np.ones((len(periods), 1))
            sources.append(CovarianceTerm(self.vs30_range_km, at_every_period, (stiff - soft) / 2))
        event = CovarianceTerm(np.inf, _factors(between_events(periods)), between)
        apart = [replace(source, range_km=0.0) for source in sources]
        return (
            Field.of(medians, sites, site, period, [event, *sources]),
            Field.of(medians, sites, site, period, [event, *apart]),
        )
