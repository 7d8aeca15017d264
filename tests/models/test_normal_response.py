"""The quadrature of a response against SciPy's adaptive one, under every transform and pair of bounds."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

from calib.models.equation import Equation
from calib.models.normal_response import FINE_SINGLE, NormalResponse
from calib.models.posterior import Posterior
from calib.models.transforms import box_cox, inverse_box_cox

NO_DRAWS = Posterior(np.empty((1, 0)), np.ones((1, 1)), np.empty((1, 0)))
BOUNDS = [(None, None), (0.0, None), (None, 0.7), (0.0, 1.0), (0.2, 0.7), (-0.5, None), (-0.5, 2.0)]


def response(transform, floor, ceiling):
    equation = Equation(transform, {}, floor=floor, ceiling=ceiling, power=0.4 if transform == "boxcox" else None)
    return NormalResponse(equation, NO_DRAWS, np.array([-0.6, 0.4]), np.array([0.9, 0.5]))


def adaptive(own, low, high):
    def parts(error):
        y = own.at(error)
        return np.array([y, y**2, y * error]) * stats.norm.pdf(error)

    return integrate.quad_vec(parts, low, high, epsabs=1e-7, epsrel=1e-7)[0]


@pytest.mark.slow
@pytest.mark.parametrize(("floor", "ceiling"), BOUNDS)
@pytest.mark.parametrize("transform", ["none", "log", "sqrt", "logit", "boxcox"])
def test_the_moments_are_exact_in_spite_of_the_kinks(transform, floor, ceiling):
    own = response(transform, floor, ceiling)
    assert np.array(own.moments()) == pytest.approx(adaptive(own, -8, 9), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("transform", ["none", "log", "sqrt", "logit", "boxcox"])
@pytest.mark.parametrize("low", [-np.inf, 1.0, 6.0])
def test_single_precision_keeps_five_digits_of_the_moments_even_far_in_the_tail(transform, low):
    own = response(transform, 0.0, None)
    single = own.moments_between(low, np.inf, FINE_SINGLE)
    assert np.array(single) == pytest.approx(np.array(own.moments_between(low, np.inf)), rel=1e-5, abs=0)


def test_ranges_of_error_add_up_to_the_whole():
    own, ends = response("none", 0.2, 0.7), [-np.inf, -1.0, 0.1, 2.0, np.inf]
    parts = [own.moments_between(low, high) for low, high in pairwise(ends)]
    assert np.sum(parts, axis=0) == pytest.approx(np.array(own.moments()), rel=1e-7)
    assert np.array(parts[2]) == pytest.approx(adaptive(own, 0.1, 2.0), rel=1e-5)


@pytest.mark.parametrize("power", [0, 0.001, 0.02, 0.3, 1, 2])
def test_single_precision_keeps_five_digits_of_box_cox_and_stays_finite(power):
    y = np.geomspace(0.01, 1e4, 200)
    assert inverse_box_cox(box_cox(y, power), power, single=True) == pytest.approx(y, rel=1e-5)
    least, greatest = inverse_box_cox(np.array([-1e300, 1e300]), power, single=True)
    assert least == 0
    assert 1e14 < greatest < np.inf
