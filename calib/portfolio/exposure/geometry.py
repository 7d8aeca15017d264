"""Longitude and latitude as kilometres on a plane."""

from dataclasses import dataclass

import numpy as np

from calib.arrays import Array

EARTH_RADIUS = 6371.0


@dataclass(frozen=True)
class Plane:
    """The azimuthal equidistant projection of a sphere: distances are good to 0.02 % within 200 km of the centre."""

    longitude: float
    latitude: float

    @classmethod
    def about(cls, degrees: Array) -> "Plane":
        direction = np.exp(1j * np.radians(degrees[:, 0])).mean()
        return cls(float(np.degrees(np.angle(direction))), float(degrees[:, 1].mean()))

    def __call__(self, degrees: Array) -> Array:
        """Rows of longitude and latitude as rows of kilometres east and north."""
        across = np.radians(degrees[:, 0] - self.longitude)
        latitude = np.radians(degrees[:, 1])
        sine = np.sin(np.radians(self.latitude))
        cosine = np.cos(np.radians(self.latitude))
        east = np.cos(latitude) * np.sin(across)
        north = cosine * np.sin(latitude) - sine * np.cos(latitude) * np.cos(across)
        up = sine * np.sin(latitude) + cosine * np.cos(latitude) * np.cos(across)
        angle = np.arctan2(np.hypot(east, north), up)
        return np.column_stack([east, north]) * (EARTH_RADIUS / np.sinc(angle / np.pi))[:, None]


def along(line: Array) -> Array:
    """The distance of each vertex from the first."""
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1)))


def stretch(line: Array, start: float, end: float) -> Array:
    """The part of a line between two distances along it."""
    marks = along(line)
    kept = np.r_[start, marks[(marks > start) & (marks < end)], end]
    return np.column_stack([np.interp(kept, marks, axis) for axis in line.T])


def beside(line: Array, sites: Array) -> Array:
    """(sites, 2): how far each lies to the right of the line, and how far past its nearer end."""
    nearest = np.full(len(sites), np.inf)
    place = np.zeros((len(sites), 2))
    segments = zip(line[:-1], np.diff(line, axis=0), strict=True)
    steps = [(start, step) for start, step in segments if step.any()]
    for at, (start, step) in enumerate(steps):
        length = np.linalg.norm(step)
        ahead = (sites - start) @ step / length
        right = (sites - start) @ [step[1], -step[0]] / length
        past = ahead - np.clip(ahead, 0, length)
        distance = np.hypot(right, past)
        # At a bend the line goes on, so a site there is beside it.
        at_end = ((past < 0) & (at == 0)) | ((past > 0) & (at == len(steps) - 1))
        across = np.where(at_end, right, np.copysign(distance, right))
        own = np.column_stack([across, np.abs(past) * at_end])
        place[distance < nearest] = own[distance < nearest]
        nearest = np.minimum(nearest, distance)
    return place


def distance_to(line: Array, sites: Array) -> Array:
    nearest = np.linalg.norm(sites - line[0], axis=1)
    for start, step in zip(line, np.diff(line, axis=0), strict=False):
        share = np.clip((sites - start) @ step / max(step @ step, 1e-12), 0, 1)
        nearest = np.minimum(nearest, np.linalg.norm(sites - start - share[:, None] * step, axis=1))
    return nearest
