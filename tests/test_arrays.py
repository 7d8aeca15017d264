"""The quick ways to normal probabilities and variables, against SciPy."""

import numpy as np
import pytest
from scipy import stats

from calib.arrays import antithetic_normals, tabled_ndtr


def test_the_tabled_probability_holds_far_into_the_tail():
    z = np.random.default_rng(0).uniform(-6.9, 9, 100_000)
    np.testing.assert_allclose(tabled_ndtr(z), stats.norm.cdf(z), rtol=1e-3)
    assert tabled_ndtr(np.array([-np.inf, -40, 0, 40, np.inf])).tolist() == [0, 0, 0.5, 1, 1]


@pytest.mark.parametrize("samples", [1, 2, 7])
def test_each_antithetic_sample_is_a_set_of_independent_normals(samples):
    normals = antithetic_normals(np.random.default_rng(0), (5000, 3, samples))
    last = normals[..., -1].T
    assert min(stats.kstest(own, "norm").pvalue for own in last) > 0.01
    assert np.corrcoef(last) == pytest.approx(np.eye(3), abs=0.05)
    assert not normals[..., : samples // 2 * 2].sum(axis=-1).round(12).any()
