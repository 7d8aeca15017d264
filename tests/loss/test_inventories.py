"""FEMA P-58 and Hazus inventories. scripts/benchmarks/loss.py runs pelicun itself."""

import numpy as np
import pandas as pd
import pytest
from buildings import STRIPES, failure_model, inventory_building, office
from conftest import reference
from scipy import stats

import calib
from calib.exchange.libraries import built_in
from calib.tables.demand_types import read_type

WALL = ["B.10.44.001", "ft2", 1, 1, 1440, 10]


@pytest.mark.slow
def test_the_office_is_within_two_percent_of_pelicun():
    theirs = pd.read_csv(reference("office/pelicun_results.csv"))
    ours = calib.assess_building(office(), samples=60_000).table("intensities")
    for key in ("mean", "sd", "p90"):
        assert ours[key].to_numpy() == pytest.approx(theirs[key].to_numpy(), rel=0.02)


@pytest.mark.exhaustive
def test_moments_agree_with_simulation_on_the_office():
    document = office(
        collapse={"median": 1.35, "beta": 0.5}, irreparable={"median": 0.01, "beta": 0.3, "yield_drift": 0.0075}
    )
    simulated, moments = (
        calib.assess_building(document, method=m).table("intensities") for m in ("simulation", "moments")
    )
    for key in ("mean", "sd"):
        assert (abs(moments[key] / simulated[key] - 1) < 0.02 + 3 * simulated[f"sampling_error_{key}"]).all()


@pytest.mark.exhaustive
def test_raw_analyses_in_pelicuns_layout_give_about_their_stripes_loss():
    demands = {"im": [STRIPES[3]], "file": reference("office/response_samples_stripe4.csv")}
    ours = calib.assess_building(office(demands=demands))["intensities"][0]["mean"]
    assert ours == pytest.approx(pd.read_csv(reference("office/pelicun_results.csv"))["mean"][3], rel=0.15)


@pytest.mark.exhaustive
def test_every_complete_p58_component_runs():
    fragility, repair = built_in("FEMA P-58")
    priced = dict(
        zip(
            repair.text("ID"), zip(repair.text("Quantity-Unit"), repair.numbers("Incomplete"), strict=True), strict=True
        )
    )
    complete = fragility.take(fragility.numbers("Incomplete") == 0)
    sizes = {name: priced.get(f"{name}-Cost", ("1 EA", 0)) for name in complete.text("ID")}
    rows = [[name, unit.split()[-1], 1, 1, 10, 2] for name, (unit, incomplete) in sizes.items() if not incomplete]
    law = {"a": 0.03, "b": 1, "beta": 0.4}
    demands = {read_type(kind).code: law for kind in complete.text("Demand-Type")} | {
        "PFA": law | {"a": 1.5},
        "im": [1],
    }
    document = inventory_building(rows, demands=demands, replacement_cost=1e12)
    simulated, moments = (calib.assess_building(document, method=m, samples=4000) for m in ("simulation", "moments"))
    assert len(simulated["components"]) == len(rows) > 550
    assert simulated["intensities"][0]["mean"] == pytest.approx(moments["intensities"][0]["mean"], rel=0.02)


def test_hazus_components_are_priced_by_occupancy():
    document = inventory_building([["STR.W1.HC", "ea", 1, 1, 1, 1]], ["Hazus"], replacement_cost=1e6)
    document["inventory"]["occupancy"] = "RES1"
    document["demands"] = {"im": [1], "PRD": {"a": 0.02 / 1.2, "b": 1, "beta": 0}}
    reached = stats.norm.cdf(np.log(0.02 / np.array([0.004, 0.012, 0.04, 0.1])) / 0.4)
    expected = 1e6 * reached @ np.diff([0, 0.005, 0.023, 0.117, 0.234])
    assert calib.assess_building(document)["intensities"][0]["mean"] == pytest.approx(expected, rel=0.01)


def test_components_that_cannot_be_used_are_all_named():
    rows = [
        WALL,
        ["B.10.44.0001", "ft2", 1, 1, 1, 1],
        ["D.20.22.013a", "ft", 1, 0, 1, 1],
        ["B.10.44.002", "ea", 1, 1, 1, 1],
    ]
    with pytest.raises(calib.InputError, match=r"(?s)3 components.*none of the libraries.*incomplete.*priced by area"):
        calib.assess_building(inventory_building(rows))


@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_a_list_of_directions_is_not_taken_for_a_decimal_comma(tmp_path, delimiter):
    def mean_loss(quantity):
        rows = [["Units", "Location", "Direction", "Theta_0", ""], ["ft2", "1", '"1,2"', quantity, "B.10.44.001"]]
        (tmp_path / "walls.csv").write_text("\n".join(map(delimiter.join, rows)))
        document = inventory_building([WALL], inventory={"file": tmp_path / "walls.csv"})
        return calib.assess_building(document, method="moments")["intensities"][0]["mean"]

    assert mean_loss("1.440") == mean_loss("1.44")
    with pytest.raises(calib.InputError, match="'1,440' could be 1440 or"):
        mean_loss('"1,440"')


@pytest.mark.slow
def test_a_fitted_model_replaces_a_library_entry():
    document = inventory_building([WALL])
    library = calib.assess_building(document)["intensities"][0]

    def with_model(model):
        replaced = document | {"inventory": document["inventory"] | {"models": {"B.10.44.001": model}}}
        return calib.assess_building(replaced)["intensities"][0]

    same = with_model(calib.fit({"kind": "fragility", "unit": "%", "prior": {"id": "B.10.44.001", "worth": 5000}}))
    assert same["mean"] == pytest.approx(library["mean"], rel=0.015)
    weaker = with_model(failure_model(median=0.2))
    assert weaker["mean"] > library["mean"] and weaker["sd_epistemic"] > library["sd_epistemic"] == 0
