"""Carries what was found at some levels of intensity to the intensities between them."""

import numpy as np

from calib.arrays import Array


def onto(im: Array, levels: Array, values: Array) -> Array:
    """Values by level (first axis) at other intensities: a monotone cubic in logarithms."""
    if len(levels) == 1:
        return np.repeat(values, len(im), axis=0)
    floor = 1e-9 * values.max(initial=0) + 1e-300
    logs = monotone_cubic(np.log(im), np.log(levels), np.log(values + floor))
    return np.maximum(np.exp(logs) - floor, 0)


def monotone_cubic(at: Array, x: Array, y: Array) -> Array:
    """Along the first axis of y (Fritsch and Butland 1984).

    It equals SciPy's `PchipInterpolator`, whose import alone would add a quarter of a second to every loss run.
    """
    column = (-1,) + (1,) * (y.ndim - 1)
    width = np.diff(x).reshape(column)
    chord = np.diff(y, axis=0) / width
    slope = _slopes(width, chord)
    piece = np.clip(np.searchsorted(x, at, side="right") - 1, 0, len(x) - 2)
    square = (3 * chord - 2 * slope[:-1] - slope[1:]) / width
    cube = (slope[:-1] + slope[1:] - 2 * chord) / width**2
    step = (at - x[piece]).reshape(column)
    return y[piece] + step * (slope[piece] + step * (square[piece] + step * cube[piece]))


def _slopes(width: Array, chord: Array) -> Array:
    """A weighted harmonic mean of the chords either side, and zero where the values turn."""
    if len(chord) == 1:
        return np.concatenate([chord, chord])
    before, after = chord[:-1], chord[1:]
    weight_before = width[:-1] + 2 * width[1:]
    weight_after = 2 * width[:-1] + width[1:]
    inner = np.divide(
        (weight_before + weight_after) * before * after,
        weight_before * after + weight_after * before,
        out=np.zeros(before.shape),
        where=before * after > 0,
    )
    first = _first_slope(width, chord)
    last = _first_slope(width[::-1], chord[::-1])
    return np.concatenate([first, inner, last])


def _first_slope(width: Array, chord: Array) -> Array:
    """That of a parabola through three points, held where it would overshoot."""
    own, next_one = chord[:1], chord[1:2]
    slope = own + (own - next_one) * width[0] / (width[0] + width[1])
    return np.clip(slope, np.minimum(3 * own, 0), np.maximum(3 * own, 0))
