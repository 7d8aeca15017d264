"""[epistemic]: against Cornell's closed form and a two-loop simulation, and with the features that it meets."""

import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import tomli_w
from buildings import HAZARD, building, cloud, demand_model, failure_model, failures, inventory_building
from conftest import notices, said
from scipy.special import ndtr

import calib
from scripts.validation import two_loops

Z = 1.6448536
WALL, PARTITION = ["B.10.44.001", "ft2", 1, 1, 576, 4], ["C.10.11.001a", "ft", 1, 1, 900, 9]


def walls(*rows, **keys):
    document = inventory_building(rows or [WALL, PARTITION], hazard=HAZARD, replacement_cost=1e8) | keys
    document["demands"]["im"] = [0.02, 0.1, 0.5, 2.0]
    return document


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize("included", [[], ["demands", "collapse"]])
def test_rates_are_those_of_cornells_closed_form(included):
    """Baker and Cornell (2008), Eqs. 38 and 39. The wall's last state has the median 1.3 % and β 0.36."""
    stated = {"capacity": 0.25, "demands": 0.2, "collapse": 0.3, "included": included}
    document = walls(WALL, epistemic=stated, collapse={"median": 40.0, "beta": 0.4}, hazard=HAZARD | {"beta": 0.4})
    document["demands"] |= {"im": np.geomspace(0.02, 400, 12).tolist(), "PID": {"a": 0.02, "b": 1.25, "beta": 0.35}}
    result = calib.assess_building(document, method="moments")
    k0, k = HAZARD.values()

    def band(mean, beta):
        return [mean, *(mean * np.exp(z * beta - beta**2 / 2) for z in (-Z, Z))]

    added = 0 if included else 1
    mean = k0 * (0.013 / 0.02) ** (-k / 1.25) * np.exp((k / 1.25) ** 2 * (0.36**2 + 0.35**2 + added * 0.2**2) / 2)
    last = result["damage_rates"][-1]
    expected = band(mean, np.hypot(0.4, k / 1.25 * np.hypot(0.25, 0.2)))
    assert last["rate"] == pytest.approx(expected[0], rel=0.01)
    assert [last["q05"], last["q95"]] == pytest.approx(expected[1:], rel=0.03)
    mean = k0 * 40**-k * np.exp(k**2 * (0.4**2 + added * 0.3**2) / 2)
    found = [result["annual"][f"collapse_rate{end}"] for end in ("", "_q05", "_q95")]
    assert found == pytest.approx(band(mean, np.hypot(0.4, k * 0.3)), rel=0.02)


@pytest.fixture(scope="module")
def truth():
    return two_loops.worlds(4000)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("method", "tolerance"), [("simulation", 0.06), ("moments", 0.08)])
def test_the_band_is_that_of_a_plain_two_loop_simulation(truth, method, tolerance, tmp_path):
    """The loops' own percentiles are good to about 2 %."""
    result = calib.assess_building(two_loops.document(tmp_path), method=method)
    annual, (loss, rate, collapse) = result["annual"], truth.T
    assert annual["mean"] == pytest.approx(loss.mean(), rel=0.03)
    assert [annual["q05"], annual["q95"]] == pytest.approx(np.quantile(loss, [0.05, 0.95]), rel=tolerance)
    assert annual["sd_epistemic"] == pytest.approx(loss.std(), rel=tolerance)
    assert 0.85 < np.mean((annual["q05"] < loss) & (loss < annual["q95"])) < 0.95
    row = result["exceedance"][1]
    assert [row["q05"], row["q95"]] == pytest.approx(np.quantile(rate, [0.05, 0.95]), rel=2 * tolerance)
    found = [annual["collapse_rate_q05"], annual["collapse_rate_q95"]]
    assert found == pytest.approx(np.quantile(collapse, [0.05, 0.95]), rel=tolerance)
    assert annual["taken_as_known"] == []
    assert {row["kind"] for row in result["sources"]} == {"library", "cost", "demands", "collapse", "hazard"}
    assert sum(row["share_of_epistemic_variance"] for row in result["sources"]) == pytest.approx(1)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["simulation", "moments"])
def test_capacity_and_cost_come_out_of_a_total_so_the_mean_stays(method):
    typed = [failures(failure_model(), story=1)]
    document = walls(component=typed)
    document["inventory"]["economy_of_scale"] = "undamaged"
    plain = calib.assess_building(document, method=method)
    stated = calib.assess_building(document, method=method, epistemic={"capacity": 0.25, "cost": 0.1})
    assert stated["annual"]["mean"] == pytest.approx(plain["annual"]["mean"], rel=0.015)
    # Where two curves cross, the state between them is not the same; the rate of each state or a higher one is.
    one, other = (own.table("damage_rates")[::-1].groupby("component").rate.cumsum() for own in (plain, stated))
    assert other.tolist() == pytest.approx(one.tolist(), rel=0.02)
    costs = next(row for row in stated["sources"] if row["kind"] == "cost")
    assert costs["sd"] == pytest.approx(0.1 * stated["annual"]["mean"], rel=0.1)


@pytest.mark.slow
def test_a_result_says_what_its_band_leaves_out():
    result = calib.assess_building(walls(component=[failures(failure_model(), story=1)]), method="moments")
    known = {row["name"]: row["share_of_mean"] for row in result["annual"]["taken_as_known"]}
    assert result["annual"]["band_covers"] == ["failure"]
    assert known.keys() == {"library curves", "costs", "demands", "hazard"}
    assert known["library curves"] == pytest.approx(1 - result["components"][-1]["share_of_mean"])
    assert said(result, "capacity = 0.25")
    assert "Taken as known: library curves" in " ".join(str(result).split())
    assert not notices(calib.assess_building(walls(epistemic={"capacity": 0.2}), method="moments"), "taken_as_known")


@pytest.mark.slow
def test_one_variable_serves_a_class_and_the_longest_start_wins():
    rows = WALL, ["B.10.44.011", *WALL[1:]], PARTITION
    stated = {"capacity": {"default": 0.1, "B": 0.2, "B.10.44": 0.5, "C.10": 0}}
    result = calib.assess_building(walls(*rows, epistemic=stated), method="moments")
    assert [row["name"] for row in result["sources"]] == ["B.10.44"]
    assert result["band_covers"] == ["some library curves"]
    assert "B.10.44.001, B.10.44.011" in notices(result, "epistemic_held")[0]["text"]


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"capacity": {"B.10.14": 0.2}}, "no ID in the inventory starts with 'B.10.14'"),
        ({"capacity": 25}, "epistemic.capacity"),
        ({"demand": 0.2}, "demands"),
        ({"included": "cost"}, "epistemic.included"),
    ],
)
def test_a_fault_in_the_table_is_named(stated, message):
    with pytest.raises(calib.InputError, match=message):
        calib.assess_building(walls(epistemic=stated))


def test_a_key_with_nothing_to_act_on_says_so():
    document = building(
        failures(failure_model(), costs=[500]), epistemic={"capacity": 0.2, "cost": 0.2, "collapse": 0.2}
    )
    texts = " ".join(row["text"] for row in calib.assess_building(document, method="moments")["notices"])
    assert all(f"epistemic.{key}" in texts for key in ("capacity", "cost", "collapse"))


@pytest.mark.slow
@pytest.mark.parametrize("source", ["power law", "model", "analyses"])
def test_an_error_of_the_demands_is_as_much_added_dispersion_in_the_mean(source):
    model = failure_model(200)
    document = building(failures(model, count=1, story=1, costs=[1000]), im=[0.3], beta=0.4)
    if source == "model":
        document["demands"] = {"model": demand_model(cloud(3000)), "im": [0.3]}
    if source == "analyses":
        drifts = 0.006 * np.exp(0.4 * np.random.default_rng(0).standard_normal(20_000))
        document["demands"] = {"im": [0.3], "file": [pd.DataFrame({"1-PID-1-1": drifts})], "units": {"PID": "rad"}}
    centre, beta = model.draws.to_numpy().T
    expected = 1000 * ndtr((np.log(0.6) - centre) / np.sqrt(beta**2 + 0.4**2 + 0.5**2)).mean()
    for method in ("simulation", "moments"):
        row = calib.assess_building(document, method=method, epistemic={"demands": 0.5})["intensities"][0]
        assert row["mean"] == pytest.approx(expected, rel=0.03)
        assert row["sd_epistemic"] > 0.7 * expected


@pytest.mark.exhaustive
def test_the_flag_is_the_table_and_form_carries_it(cli, tmp_path):
    document = walls(WALL, collapse={"median": 3.0, "beta": 0.4})
    document["inventory"]["file"].to_csv(tmp_path / "parts.csv", index=False)
    document["inventory"]["file"] = "parts.csv"
    (tmp_path / "plain.toml").write_text(tomli_w.dumps(document))
    stated = {"capacity": {"default": 0.1, "B.10": 0.25}, "demands": 0.2, "included": ["demands"]}
    (tmp_path / "stated.toml").write_text(tomli_w.dumps(document | {"epistemic": stated}))
    flags = "--epistemic", "capacity=0.1,capacity.B.10=0.25", "--epistemic", "demands=0.2,included=demands"
    by_flag, by_table = (
        cli("loss", *own, "--method", "form", "--json").json for own in (["plain.toml", *flags], ["stated.toml"])
    )
    assert json.dumps(by_flag["annual"]) == json.dumps(by_table["annual"])
    assert by_flag["annual"]["q95"] > by_flag["annual"]["mean"] > by_flag["annual"]["q05"]
    assert any("FORM's band leaves out" in text for text in by_flag["warnings"])
    assert "takes a number" in cli("loss", "plain.toml", "--epistemic", "cost=high").err


@pytest.mark.slow
def test_the_plan_for_a_library_class_is_the_normal_update():
    """Under a power law the log loss is linear in the class's error, so ten tests explain 10 / (10 + β_r² / β_u²)."""
    document = walls(PARTITION, epistemic={"capacity": 0.08})
    plan = calib.plan_tests(document, 10)
    (row,) = plan["models"]
    worth = np.mean(np.square([0.4, 0.3, 0.2])) / 0.08**2 - 1
    assert (row["name"], row["kind"]) == ("C.10.11", "library")
    assert row["narrowing"] == pytest.approx(1 - np.sqrt(worth / (worth + 10)), abs=0.02)
    assert said(calib.plan_tests(walls(), 10), "capacity = 0.25")


@pytest.mark.slow
def test_a_library_curve_as_a_prior_is_that_curve():
    prior = calib.fit(kind="fragility", prior={"id": "C.10.11.001a", "worth": 4})
    plain = walls(PARTITION)
    replaced = plain | {"inventory": plain["inventory"] | {"models": {"C.10.11.001a": prior}}}
    one, other = (calib.assess_building(own, method="moments") for own in (plain, replaced))
    assert other.table("damage_rates").rate.tolist() == pytest.approx(one.table("damage_rates").rate.tolist(), rel=0.02)
    assert all(row["q05"] > 0.1 * row["rate"] for row in other["damage_rates"])


@pytest.mark.slow
def test_one_test_does_not_widen_a_library_curve_and_a_typed_curve_is_a_sample():
    def total(model):
        centre, beta = model.draws.iloc[:, 0], model.draws.filter(like="sigma").iloc[:, 0]
        return np.sqrt(centre.var() + np.mean(beta**2))

    # A specimen that stood at a trifling drift tells nothing, but makes the fit use the prior that tests meet.
    rows = pd.DataFrame({"drift": [1e-3], "failed": [0]})
    keys = {"kind": "fragility", "demand": "drift", "state": "failed", "unit": "%"}
    assert total(calib.fit(rows, **keys, prior={"id": "B.10.44.001", "worth": 10})) == pytest.approx(0.36, rel=0.02)
    assert total(calib.fit(rows, **keys, prior={"median": 0.55, "beta": 0.36, "worth": 10})) > 0.39


@pytest.mark.exhaustive
@pytest.mark.parametrize("cause", ["demand", "component", "demand model"])
def test_each_cause_of_collapse_has_one_rate_in_every_method(cause, tmp_path):
    document = walls(WALL, epistemic={"capacity": 0.25, "demands": 0.25, "collapse": 0.25}, replacement_cost=1e6)
    if cause == "demand":
        document["collapse"] = {"demand": "PID", "median": 0.03, "beta": 0.4}
    elif cause == "component":
        document["inventory"]["collapse_with"] = [WALL[0]]
    else:
        document["demands"] = {"model": demand_model(cloud(60), collapse_above=0.025), "im": [0.1, 0.4, 1.2]}
    results = [calib.assess_building(document, method=method) for method in ("simulation", "moments")]
    for result in results:
        assert result["causes"][2]["mean"] == pytest.approx(1e6 * result["annual"]["collapse_rate"], rel=0.03)
    one, other = (result["annual"] for result in results)
    assert [other[key] for key in ("mean", "q95")] == pytest.approx([one[key] for key in ("mean", "q95")], rel=0.05)
    results[0].report(tmp_path)
    assert pd.read_csv(tmp_path / "annual.csv").taken_as_known.tolist() == ["costs; hazard"]


@pytest.mark.slow
@pytest.mark.parametrize("sources", [own for count in (1, 2) for own in combinations(two_loops.EPISTEMIC, count)])
def test_any_choice_of_sources_gives_one_deviation_by_simulation_and_by_moments(sources, tmp_path):
    document = two_loops.document(tmp_path)
    del document["hazard"], document["losses"]
    document["demands"]["im"] = [0.3]
    document["epistemic"] = {source: two_loops.EPISTEMIC[source] for source in sources}
    sampled, integrated = (
        calib.assess_building(document, method=method)["intensities"][0] for method in ("simulation", "moments")
    )
    assert sampled["mean"] == pytest.approx(integrated["mean"], rel=0.03)
    assert sampled["sd_epistemic"] == pytest.approx(integrated["sd_epistemic"], rel=0.1)
