"""Curves against counts. All tables are simulated."""

import numpy as np
import pandas as pd
import pytest
from conftest import notices, said

import calib

LEVELS = np.arange(3, 27) / 10


def counted(collapsed):
    table = {"sa": LEVELS, "collapsed": collapsed, "records": 30}
    return calib.fit(data=table, kind="fragility", demand="sa", failed="collapsed", of="records")


@pytest.mark.exhaustive
def test_counts_over_the_same_records_warn_and_independent_ones_seldom_do():
    rng = np.random.default_rng(0)

    def warned(shape):
        return said(counted((LEVELS[:, None] > np.exp(0.4 * rng.normal(size=shape))).sum(axis=1)), "never fall")

    assert sum(warned(30) for _ in range(10)) == 10 and sum(warned((24, 30)) for _ in range(20)) <= 1


def stripes(is_sound):
    rng, sa = np.random.default_rng(0), np.repeat([0.6, 0.9, 1.2], 50)
    drift = 0.003 * sa * np.exp(0.3 * rng.normal(size=150))
    # A building that yields runs away, so its demand has two humps.
    runs_away = (sa > 0.9 * np.exp(0.5 * rng.normal(size=150))) & (not is_sound)
    return pd.DataFrame({"sa": sa, "drift": np.where(runs_away, 40 * drift, drift)})


@pytest.mark.parametrize("is_sound", [True, False])
def test_a_demand_models_curve_is_held_to_the_shares_at_its_stripes(is_sound):
    table = stripes(is_sound)
    model = calib.fit(table, kind="demand", intensity="sa", value="drift", collapse_above=0.1, thresholds=[0.005])
    found = notices(model, "curve_contradicts_counts")
    assert bool(found) != is_sound
    shares = [f"{count} of 50 passed" for count in (table.drift > 0.005).groupby(table.sa).sum()]
    assert all(any(share in notice["text"] for share in shares) for notice in found)
