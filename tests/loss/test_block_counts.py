"""The sampled counts of damaged blocks against the multinomial distribution."""

import numpy as np
import pytest
from scipy import stats

from calib.loss.building.block_counts import count_reaching


def counts(by_state, blocks, samples, draws=1):
    chance = np.broadcast_to(np.float32(by_state)[:, None, None, None], (len(by_state), 1, draws, samples))
    return count_reaching(chance, blocks, np.random.default_rng(blocks))[:, 0].astype(int)


@pytest.mark.parametrize("draws", [1, 2])
@pytest.mark.parametrize("blocks", [1, 7, 100, 101, 255, 256, 700])
def test_the_counts_are_multinomial(blocks, draws):
    samples = 20_001
    every, first, second, none = counts([1.0, 0.6, 0.15, 0.0], blocks, samples, draws)[:, 0]
    assert (every == blocks).all()
    assert (none == 0).all()
    for found, chance in ((first, 0.6), (second, 0.15), (first - second, 0.45)):
        sampled = np.bincount(found, minlength=blocks + 1).cumsum() / samples
        gap = np.abs(sampled - stats.binom.cdf(np.arange(blocks + 1), blocks, chance)).max()
        assert gap < stats.kstwo.isf(0.001, samples)


@pytest.mark.parametrize("chance", [3e-6, 4.5e-5])
def test_a_very_small_chance_is_not_rounded(chance):
    blocks, samples = 100, 1_000_000
    expected = chance * blocks * samples
    assert counts([chance], blocks, samples).sum() == pytest.approx(expected, abs=3.5 * expected**0.5)


@pytest.mark.parametrize("blocks", [3, 400])
def test_a_weaker_epistemic_draw_never_has_fewer_damaged_blocks(blocks):
    chance = np.broadcast_to(np.float32([0.30, 0.31])[:, None], (1, 2, 2, 500))
    stronger, weaker = np.moveaxis(count_reaching(chance, blocks, np.random.default_rng(0)), 2, 0)
    assert (weaker >= stronger).all()
    assert (weaker > stronger).any()
