"""Jointly lognormal demands at each intensity."""

from dataclasses import dataclass

import numpy as np

from calib.arrays import Array
from calib.errors import InputError

NON_DIRECTIONAL = 1.2  # FEMA P-58: times the larger of the two directions

# A demand's type, location and direction. None stands for every location, or both directions.
Key = tuple[str, int | None, int | None]


@dataclass(frozen=True)
class DemandSource:
    """The demand that a component sees: the greatest of some columns, times a factor."""

    columns: tuple[int, ...]
    factor: float = 1.0


@dataclass(frozen=True)
class Demands:
    keys: tuple[Key, ...]
    im: Array
    log_median: Array  # (stripes, keys), in base units
    beta: Array
    root: Array  # (stripes, keys, factors); its first factor explains the most
    analyses: Array  # how many each stripe rests on; infinite if not stated
    collapsed: Array | None = None  # the share of each stripe's analyses

    @property
    def factors(self) -> int:
        return self.root.shape[2]

    @property
    def types(self) -> list[str]:
        return list(dict.fromkeys(key[0] for key in self.keys))

    def between(self, im: Array, values: Array) -> Array:
        """Values by stripe, interpolated in log intensity."""
        position = self._position(im)
        below = np.minimum(position.astype(int), len(self.im) - 1)
        share = (position - below).reshape(-1, *[1] * (values.ndim - 1))
        return values[below] * (1 - share) + values[np.minimum(below + 1, len(self.im) - 1)] * share

    def _position(self, im: Array) -> Array:
        return np.interp(np.log(im), np.log(self.im), np.arange(len(self.im)))

    def nearest(self, im: Array) -> Array:
        """The stripe whose correlation holds at each intensity."""
        return np.rint(self._position(im)).astype(int)

    def log_values(self, im: Array, normals: Array) -> Array:
        """(keys, samples) from standard normals (samples, factors); any further columns are not the demands'."""
        nearest = self.nearest(im)
        scores = np.empty((len(im), len(self.keys)))
        for stripe in np.unique(nearest):
            scores[nearest == stripe] = normals[nearest == stripe, : self.factors] @ self.root[stripe].T
        return np.ascontiguousarray((self.between(im, self.log_median) + self.between(im, self.beta) * scores).T)

    def locations(self, kind: str) -> list[int]:
        return sorted({place for own, place, _ in self.keys if own == kind and place is not None})

    def directions(self, kind: str) -> list[int]:
        return sorted({direction for own, _, direction in self.keys if own == kind and direction})

    def demand_source(self, kind: str, location: int | None, direction: int | None) -> DemandSource:
        """Direction 0 is non-directional."""
        if kind not in self.types:
            raise InputError(f"needs the demand {kind}, but [demands] gives only {', '.join(self.types)}.")
        places = self.locations(kind)
        # A demand of the whole building or of the ground has one location, whatever its number.
        if len(places) == 1 and kind in ("PRD", "PGA", "PGV", "PGD", "SA", "SV", "SD", "PWS", "PIH"):
            location = places[0]
        columns = {key: column for column, key in enumerate(self.keys)}

        def find(way: int | None) -> int | None:
            tried = [(kind, location, way), (kind, location, None), (kind, None, None)]
            return next((columns[key] for key in tried if key in columns), None)

        if direction == 0 and (kind, location, 0) in columns:
            return DemandSource((columns[kind, location, 0],))
        found = {column for way in ((1, 2) if direction == 0 else (direction,)) if (column := find(way)) is not None}
        if not found:
            way = f", direction {direction}" if direction else ""
            raise InputError(f"needs the demand {kind} at location {location}{way}, which [demands] does not give.")
        return DemandSource(tuple(sorted(found)), NON_DIRECTIONAL if direction == 0 else 1.0)
