"""What the checks and a cross-validation say of thousands of rows. The tables are simulated."""

import numpy as np
import pandas as pd
import pytest

import calib


def fitted(growth, rows=16_000, slip=0.0):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, rows)
    y = 5 + 10 * x + np.exp(growth * x) * rng.normal(size=rows)
    y[0] += slip
    summary = calib.fit(data={"x": x, "y": y}, value="y", terms=["1", "x"]).summary()
    return summary["checks"], {notice["kind"]: notice for notice in summary["notices"]}


@pytest.mark.slow
@pytest.mark.parametrize("growth, level", [(0.15, "note"), (0.9, "warning")])
def test_a_certain_departure_is_judged_by_its_size(growth, level):
    checks, notices = fitted(growth)
    assert checks["unequal_scatter_p"] < 1e-6
    assert checks["scatter_ratio"] == pytest.approx(np.exp(growth * 2 / 3), rel=0.03)
    assert notices["unequal_scatter"]["level"] == level
    assert f"{checks['scatter_ratio']:.2f} times" in notices["unequal_scatter"]["text"]


@pytest.mark.slow
@pytest.mark.parametrize("slip, level", [(7, "note"), (100, "warning")])
def test_a_far_row_is_judged_by_how_far_it_moves_the_fit(slip, level):
    assert fitted(0, slip=slip)[1]["influential"]["level"] == level


@pytest.mark.slow
def test_one_great_event_that_spoils_the_coverage_is_named():
    rng = np.random.default_rng(0)
    event = np.repeat(np.arange(13), [100] * 12 + [1800])
    table = pd.DataFrame({"event": [f"E{at}" for at in event], "y": 4.0 * (event == 12) + rng.normal(size=len(event))})
    result = calib.validate({"data": table, "observed": {"value": "y"}, "group": "event"})
    assert result["specs"][0]["coverage_90"] < 0.5 < 0.85 < result["specs"][0]["coverage_90_by_unit"]
    assert any("That comes from 'E12', which has 60 %" in text for text in result["warnings"])
