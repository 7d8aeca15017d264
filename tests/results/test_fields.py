"""mypy holds the code to the types of its results. This holds the JSON to them, casts and saved files included."""

import json

import pytest
from buildings import HAZARD, building, crack_model, cracks, failure_model, failures
from conftest import ROOT, WALLS
from pydantic import ConfigDict, TypeAdapter
from regions import EARTHQUAKE, RESILIENCE, WIND, buildings, region

import calib
from calib.results.fit import BatchSummary, FitSummary
from calib.results.loss import LossResult, PlanResult
from calib.results.portfolio import PortfolioResult
from calib.results.validation import ValidationResult

SPEC = {"data": WALLS, "transform": "log", "terms": ["1", "drift_pct"], "observed": {"value": "crack_length_ratio"}}


def house():
    components = cracks(crack_model(), unit_time=1), failures(failure_model())
    return building(
        *components, im=[0.4, 0.5], hazard=HAZARD, collapse={"median": 2, "beta": 0.4}, replacement_cost=1e5
    )


def town():
    hazards = {"earthquake": EARTHQUAKE | {"return_period": 500}, "wind": WIND | {"return_period": 100}}
    resilience = RESILIENCE | {"budget": 1e6, "loss_ratios": [0.1]}
    return region(buildings(6), retrofit={"cost_ratio": 0.1, "budget": 1e6}, resilience=resilience, **hazards)


RESULTS = {
    "averaged": (FitSummary, lambda: calib.fit(SPEC, average=True).summary()),
    "updated": (FitSummary, lambda: failure_model().update({"drift": [1.1]}).summary()),
    "version 1": (FitSummary, lambda: calib.load(ROOT / "tests/saved/version_1.nc").summary()),
    "by": (BatchSummary, lambda: calib.fit(SPEC, by="boundary_element").summary()),
    "validation": (ValidationResult, lambda: calib.validate(SPEC, SPEC | {"transform": "sqrt"}, folds=2)),
    "compare": (LossResult, lambda: calib.assess_building(house(), method="compare", samples=200)),
    "moments": (LossResult, lambda: calib.assess_building(house(), method="moments")),
    "form": (LossResult, lambda: calib.assess_building(house(), method="form")),
    "plan": (PlanResult, lambda: calib.plan_tests(building(failures(failure_model())), 3)),
    "portfolio": (PortfolioResult, lambda: calib.assess_portfolio(town(), samples=100)),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", RESULTS)
def test_the_json_has_the_declared_fields_and_no_others(kind):
    declared, result = RESULTS[kind]
    text = json.dumps([result()], allow_nan=False)
    adapter = TypeAdapter(list[declared], config=ConfigDict(extra="forbid", strict=True))
    assert adapter.validate_json(text) == json.loads(text)
