"""Every way of stating collapse counts once, in every method. And surge on a repair that is rare."""

import numpy as np
import pytest
from buildings import HAZARD, building, cloud, demand_model, failure_model, failures
from conftest import ROOT, said
from scipy.special import ndtr

import calib

LEVELS = [0.05, 0.2, 0.7, 2.0]


@pytest.fixture(scope="module")
def frame():
    return demand_model(cloud(150), collapse_above=0.025, thresholds=[0.005], states=["yield"])


@pytest.fixture(scope="module")
def own(frame):
    return assessed(frame)


def assessed(frame, **keys):
    document = building(failures(failure_model(), story=1), hazard=HAZARD, replacement_cost=1e6, **keys)
    return calib.assess_building(document | {"demands": {"model": frame, "im": LEVELS}}, method="moments")


@pytest.mark.exhaustive
def test_a_demand_model_named_for_collapse_gives_its_collapse_and_not_its_last_state(frame, own):
    named = assessed(frame, collapse={"model": frame})
    for key in ("mean", "collapse_rate", "q95"):
        assert named["annual"][key] == pytest.approx(own["annual"][key], rel=1e-6)


@pytest.mark.exhaustive
def test_a_demand_model_with_no_collapse_says_what_is_taken_for_it():
    model = demand_model(cloud(60), thresholds=[0.005], states=["yield"])
    assert said(assessed(model, collapse={"model": model}), "yield, is taken as collapse")


@pytest.mark.exhaustive
@pytest.mark.parametrize(("median", "least", "most"), [(0.2, 1.0, 1.001), (0.04, 1.0, 1.1), (0.015, 2.5, 6)])
def test_a_capacity_adds_to_the_collapses_that_censored_the_analyses(frame, own, median, least, most):
    """Under this hazard a capacity of 0.015, for one of 0.025, multiplies the rate by (0.025 / 0.015)^2.5 = 3.6."""
    both = assessed(frame, collapse={"demand": "PID", "median": median, "beta": 0.1})
    ratio = both["annual"]["collapse_rate"] / own["annual"]["collapse_rate"]
    assert least - 1e-9 <= ratio <= most
    known = {row["name"]: row["share_of_mean"] for row in both["taken_as_known"]}
    assert known["collapse"] == pytest.approx(both["causes"][2]["share_of_mean"] * (1 - 1 / ratio), abs=1e-3)
    assert said(both, "understated") == (median < 0.025)
    assert both["causes"][2]["mean"] == pytest.approx(1e6 * both["annual"]["collapse_rate"], rel=0.03)


@pytest.mark.slow
def test_surge_acts_on_the_repair_that_happens_and_not_on_its_mean():
    model, surge = failure_model(median=1.2), calib.load(ROOT / "fitted_models/damage_factor.nc")
    document = building(
        failures(model, count=1, costs=[2e5]),
        im=[0.22, 0.3, 0.45],
        beta=0.3,
        replacement_cost=1e6,
        surge={"model": surge, "inputs": {"df_before": "DF", "m": 8}},
    )
    (centre, beta), theta = model.draws.to_numpy().T, surge.draws.mean()
    chance = [ndtr((np.log(2 * im) - centre) / np.hypot(beta, 0.3)).mean() for im in document["demands"]["im"]]
    after = 1e6 * (theta["1"] + 0.2 * theta["df_before"] + 8 * theta["m"])
    found = calib.assess_building(document, method="moments").table("intensities")["mean"]
    assert found.tolist() == pytest.approx(after * np.array(chance), rel=0.015)
