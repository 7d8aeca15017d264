"""The monotone cubic between levels of intensity is SciPy's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

from calib.loss.moments.interpolation import monotone_cubic, onto


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.integers(2, 9), st.sampled_from([(), (5,), (3, 4), (0, 2)]), st.integers(0, 1000))
def test_it_agrees_with_scipy_on_values_that_rise_turn_and_stay_level(points, shape, seed):
    rng = np.random.default_rng(seed)
    x = np.cumsum(rng.uniform(0.05, 1, points))
    y = rng.normal(0, 2, (points, *shape)).round()
    at = np.append(x, rng.uniform(x[0] - 0.1, x[-1] + 0.1, 20))
    np.testing.assert_allclose(monotone_cubic(at, x, y), PchipInterpolator(x, y)(at), atol=1e-11)


def test_a_power_law_is_exact():
    levels, im = np.array([0.1, 0.3, 0.4, 1.0]), np.geomspace(0.1, 1, 15)
    assert onto(im, levels, 7 * levels**2.5) == pytest.approx(7 * im**2.5, rel=1e-6)
