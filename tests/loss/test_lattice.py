"""The lattice of a simulation is unbiased, and far more even than random points."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from calib.loss.simulation.sampling.lattice import lattice


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 1000), st.integers(1, 12), st.integers(0, 1000))
def test_any_size_is_even_in_each_dimension(points, dimensions, seed):
    found = lattice(points, dimensions, 3, np.random.default_rng(seed)).reshape(dimensions, 3, points)
    assert ((found > 0) & (found < 1)).all()
    assert np.abs(np.sort(found) - (np.arange(points) + 0.5) / points).max() <= 1.5 / points


def test_one_point_of_many_batches_is_uniform_and_its_dimensions_are_independent():
    found = lattice(8, 4, 4000, np.random.default_rng(0))[:, 5::8]
    assert min(stats.kstest(own, "uniform").pvalue for own in found) > 0.01
    assert np.corrcoef(found) == pytest.approx(np.eye(4), abs=0.05)


@pytest.mark.parametrize("points", [256, 667, 1000])
def test_a_lognormal_product_has_its_mean_with_a_fraction_of_the_noise(points):
    betas = np.array([0.5, 0.4, 0.3, 0.3, 0.2, 0.2])
    values = np.exp(betas @ stats.norm.ppf(lattice(points, 6, 200, np.random.default_rng(0))))
    means = values.reshape(200, points).mean(axis=1)
    assert means.mean() == pytest.approx(np.exp(betas @ betas / 2), abs=4 * stats.sem(means))
    assert means.std() < 0.4 * values.std() / np.sqrt(points)
