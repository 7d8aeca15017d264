"""Units and intensities in a building file. All figures are illustrative."""

import numpy as np
import pytest
from buildings import HAZARD, building, crack_model, cracks, failure_model, failures
from conftest import notices, said

import calib


def assessed(document):
    return calib.assess_building(document, method="moments")


def on_intensity(kind, unit, median):
    values = median * np.exp(np.linspace(-0.5, 0.5, 12))
    return calib.fit(data={"x": values}, kind="fragility", value="x", demand_type=kind, unit=unit)


@pytest.mark.slow
def test_an_expression_stands_and_is_questioned_only_when_far_off():
    model = failure_model()
    plain, own, slip = (assessed(building(failures(model, demand=text))) for text in ("PID", "100 * PID", "1 * PID"))
    assert plain["intensities"] == own["intensities"] and not plain["warnings"] and not own["warnings"]
    assert {"name": "PID", "source": "PID of [demands]", "unit": "rad", "converted_to": "%"} in plain["read_as"]
    assert notices(slip, "implausible_size") and slip["intensities"][0]["mean"] < 1


@pytest.mark.slow
def test_a_bare_demand_for_a_model_with_no_unit_is_questioned():
    drift = np.geomspace(0.2, 4, 12)
    model = calib.fit(data={"drift": drift, "y": drift + np.resize([0.1, -0.1], 12)}, value="y", terms=["1", "drift"])
    assert said(assessed(building(cracks(model, inputs={"drift": "PID"}))), "Check the units")
    assert not said(assessed(building(cracks(model))), "Check the units")


@pytest.mark.slow
def test_the_default_unit_converts_nothing_for_a_component_and_says_so():
    component = failures(on_intensity("PGA", "m/s2", 5.0), demand="im")
    unstated, stated = assessed(building(component, im=[5.0])), assessed(building(component, im=[5.0], im_unit="m/s2"))
    assert unstated["intensities"] == stated["intensities"]
    assert notices(unstated, "default_unit") and not notices(stated, "default_unit")


@pytest.mark.slow
def test_openquakes_velocities_keep_their_unit_where_the_building_has_none(tmp_path):
    (tmp_path / "h.csv").write_text("#,\"investigation_time=50.0, imt='PGV'\"\nlon,lat,poe-0.1,poe-9\n0,0,0.5,0.01\n")
    result = assessed(building(failures(failure_model()), im=[0.1, 9], hazard={"file": tmp_path / "h.csv"}))
    assert (result["im_name"], result["im_unit"]) == ("PGV", "cm/s") and notices(result, "default_unit")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "kind"), [("SA(0.6)", "near_period"), ("Sa(T1)", None), ("Sa(0.50 s)", None)])
def test_a_near_period_warns_and_a_free_label_does_not(name, kind):
    document = building(failures(failure_model()), im_name=name, collapse={"model": on_intensity("SA(0.5)", "g", 2)})
    assert [notice["kind"] for notice in notices(assessed(document))] == ([kind] if kind else [])


def test_a_fitted_curve_must_have_the_period_of_its_demand():
    demands = {"im": [0.5], "SA(2.0)": {"a": 1, "b": 1, "beta": 0.1}}
    with pytest.raises(calib.InputError, match=r"SA\(2.0\), but the model 'x' is SA\(0.5\)"):
        assessed(building(failures(on_intensity("SA(0.5)", "g", 0.5)), demands=demands))


def test_a_general_law_that_no_unit_sees_is_named():
    law = {"a": 0.02, "b": 1, "beta": 0.3}
    result = assessed(building(failures(failure_model()), demands={"im": [0.5], "PID": law, "PID-1": law}))
    assert said(result, "'demands.PID' is unused: no component sees it. Give 'stories'")


@pytest.mark.slow
def test_a_surge_model_in_percent_and_a_time_model_in_hours():
    def document(size, ratio, hours, time):
        before = np.linspace(0.01, 0.6, 20)
        rows = {"before": size * before, "y": size * (1.2 * before + np.resize([0.002, -0.002], 20))}
        surge = calib.fit(data=rows, value="y", terms=["before"], unit=ratio, units={"before": ratio})
        days = calib.fit(data={"y": hours * np.linspace(2, 3, 10)}, value="y", unit=time)
        component = cracks(crack_model(), unit_time={"model": days})
        return building(
            component, replacement_cost=1e4, hazard=HAZARD, surge={"model": surge, "inputs": {"before": "DF"}}
        )

    first, second = (
        calib.assess_building(document(*units), samples=4000)["intensities"][0]
        for units in ((1, "ratio", 1, "days"), (100, "%", 24, "h"))
    )
    assert (second["mean"], second["time"]["mean"]) == pytest.approx((first["mean"], first["time"]["mean"]), rel=0.01)
