import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib.models.pairing import even_count, paired_draws
from calib.models.posterior import Posterior


@pytest.mark.slow
@given(st.lists(st.sampled_from([40, 1000, 4000, 8000, 32_000]), min_size=2, max_size=3), st.integers(0, 99))
def test_every_draw_is_used_equally_often_and_models_are_independent(sizes, seed):
    posteriors = [Posterior(np.zeros((size, 1)), np.ones((size, 1)), np.zeros((size, 0))) for size in sizes]
    count = even_count(posteriors)
    chosen = [paired_draws(own, at, count, seed) for at, own in enumerate(posteriors)]
    for size, own in zip(sizes, chosen, strict=True):
        assert np.bincount(own).tolist() == [count // size] * size
    assert abs(np.corrcoef(chosen)[0, 1]) < 5 / np.sqrt(count)
