"""pelicun's projects and tables. Figures of real cases are pelicun 3.10's; the rest are illustrative."""

import json

import numpy as np
import pandas as pd
import pytest
from buildings import failure_model
from conftest import reference, said
from scipy import stats

import calib
from calib import InputError

FRAGILITY = "ID,Demand-Directional,Demand-Offset,Demand-Type,Demand-Unit,"
WALL = FRAGILITY + "LS1-Family,LS1-Theta_0,LS1-Theta_1\nwall,1,0,Story Drift Ratio,rad,lognormal,0.02,0.4\n"
COST = "ID,Quantity-Unit,DV-Unit,DS1-Family,DS1-Theta_0,DS1-Theta_1\nwall-Cost,1 EA,USD,{}\n"
DRIFTS = [0.01, 0.015, 0.02, 0.04]


def written(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    return [str(folder / f"{name}.csv") for name in files]


def tables(folder, *libraries, drift=(0.02, 0.0), **keys):
    inventory = pd.DataFrame({"ID": ["wall"], "Units": "ea", "Location": 1, "Direction": 1, "Theta_0": 1})
    names = written(folder, **{f"library_{at}": text for at, text in enumerate(libraries)})
    demands = {"im": [1], "PID": {"a": drift[0], "b": 0, "beta": drift[1]}}
    return {"demands": demands, "inventory": {"file": inventory, "libraries": names}} | keys


def loss(building, **keys):
    return calib.assess_building(building, **keys)["intensities"][0]


@pytest.fixture
def project(tmp_path):
    """One wall that costs 100, on four analyses. Settings are given by their paths."""
    response = ",1-PID-1-1,1-SA_1.0-0-1\n" + "".join(f"{at},{drift},9.80665\n" for at, drift in enumerate(DRIFTS))
    written(tmp_path, response=response, parts="ID,Units,Location,Direction,Theta_0\nwall,ea,1,1,1\n")
    written(tmp_path, wall=WALL, cost=COST.format(",100,"))

    def write(**settings):
        content = {"GeneralInformation": {"units": {"length": "m"}}, "DL": {}}
        usual = {
            "Asset/ComponentAssignmentFile": "parts.csv",
            "Asset/ComponentDatabasePath": "C:\\Users\\someone\\wall.csv",
            "Damage/DamageProcess": "FEMA P-58",
            "Losses/Repair/ConsequenceDatabasePath": "cost.csv",
        }
        for path, value in (usual | settings).items():
            own = content["DL"]
            for step in path.split("/")[:-1]:
                own = own.setdefault(step, {})
            own[path.split("/")[-1]] = value
        (tmp_path / "input.json").write_text(json.dumps(content))
        return tmp_path / "input.json"

    return write


def damaged(median=0.02):
    return stats.norm.cdf(np.log(np.divide(DRIFTS, median)) / 0.4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "mean", "error", "sd"),
    [
        ("p58_office/input.json", 9.541e6, 5.4e4, 5.419e6),
        ("hazus_pga/8000-AIM.json", 0.4065, 0.0027, 0.3786),
        ("hazus_stories/input.json", 0.1125, 0.0009, 0.1290),
    ],
)
def test_real_projects_agree_with_pelicun(cli, file, mean, error, sd):
    result = cli("loss", reference(f"pelicun_cases/{file}"), "--json", "--write-building", "sub/b.toml").json
    row = result["intensities"][0]
    assert row["mean"] == pytest.approx(mean, abs=3 * error) and row["sd"] == pytest.approx(sd, rel=0.02)
    assert cli("loss", "sub/b.toml", "--json").json["intensities"] == result["intensities"]
    if "office" in file:
        assert [row["collapse_probability"], row["irreparable_probability"]] == pytest.approx([0.173, 0.525], abs=0.012)
        assert said(result, "marks them incomplete: D.20.22.013a")


@pytest.mark.parametrize("method", ["simulation", "moments"])
def test_collapse_and_an_uncertain_replacement(project, method):
    collapse = {
        "DemandType": "SA_1.0",
        "CapacityDistribution": "lognormal",
        "CapacityMedian": "9.80665",
        "Theta_1": "0.5",
    }
    cost = {"Median": "60", "Distribution": "normal", "Theta_1": "0.5", "Unit": "USD"}
    row = loss(project(**{"Damage/CollapseFragility": collapse, "Losses/Repair/ReplacementCost": cost}), method=method)
    replacement, repair = stats.truncnorm(-2, np.inf, 60, 30), damaged().mean()
    mean = (replacement.mean() + 100 * repair) / 2
    square = (replacement.moment(2) + 1e4 * repair) / 2
    assert [row["mean"], row["sd_aleatory"]] == pytest.approx([mean, np.sqrt(square - mean**2)], rel=0.01)
    assert row["collapse_probability"] == pytest.approx(0.5)
    if method == "simulation":
        assert row["p50"] == pytest.approx(replacement.ppf(repair), rel=0.02)


def test_collapse_on_drift_and_scaled_capacity(project):
    collapse = {"DemandType": "PID", "CapacityMedian": "0.03"}
    scaling = {"wall-1-1": {"LS1": "-0.005"}}
    result = calib.assess_building(
        project(**{"Damage/CollapseFragility": collapse, "Damage/ScalingSpecification": scaling})
    )
    assert result["intensities"][0]["mean"] == pytest.approx(25 * damaged(0.015)[:3].sum(), rel=0.01)
    assert said(result, "no ReplacementCost")


def test_a_truncated_calibration_against_scipy(project, tmp_path):
    drifts = np.exp(stats.truncnorm(-np.inf, 1, np.log(0.02), 0.5).ppf((np.arange(300) + 0.5) / 300))
    written(tmp_path, response="id,1-PID-1-1\n" + "".join(f"{at},{own}\n" for at, own in enumerate([*drifts, 0.2])))
    fit = {"ALL": {"DistributionFamily": "lognormal", "TruncateUpper": str(0.02 * np.exp(0.5))}}
    row = loss(project(**{"Demands/Calibration": fit, "Demands/CollapseLimits": {"PID": "0.1"}}), method="moments")
    expected = stats.truncnorm(-np.inf, 1).expect(lambda z: stats.norm.cdf(0.5 * z / 0.4))
    assert row["mean"] == pytest.approx(100 * expected, rel=0.003) and row["collapse_probability"] == 0


@pytest.mark.slow
def test_a_model_takes_the_place_of_an_id(cli, project, tmp_path):
    model = failure_model()
    model.save(tmp_path / "fitted.nc")
    row = cli("loss", project(), "--model", "wall=fitted.nc", "--json", "--write-building", "a/b.toml").json
    expected = model.predict({"demand": 100 * np.array(DRIFTS)}).probability.mean()
    assert row["intensities"][0]["mean"] == pytest.approx(100 * expected, rel=0.01)
    assert row["intensities"][0]["sd_epistemic"] > 0 and "../fitted.nc" in (tmp_path / "a/b.toml").read_text()


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("Demands/DemandCloning", {"PID-1-1": ["PID-2-1"]}),
        ("Demands/Calibration/ALL/CensorUpper", "0.1"),
        ("Damage/DamageProcess", "User Defined"),
        ("Asset/ComponentDatabase", "Hazus Hurricane Wind"),
        ("Asset/ComponentSampleFile", "sample.csv"),
        ("Asset/ComponentAssignmentFile", "script.py"),
        ("Asset/NumberOfStories", "four"),
        ("Options/DemandOffset/PFA", 0),
    ],
)
def test_what_calib_lacks_is_refused_by_name(project, path, value):
    with pytest.raises(InputError, match=f"input.json, key 'DL/{path}'"):
        calib.assess_building(project(**{path: value}))


def test_a_script_is_never_run(tmp_path):
    (tmp_path / "auto.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    (tmp_path / "a.json").write_text(json.dumps({"auto_script_path": "auto.py"}))
    with pytest.raises(InputError, match="runs none"):
        calib.assess_building(tmp_path / "a.json")
    assert not (tmp_path / "ran").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cells", "capacity"),
    [
        ("normal,0.025,0.4,", stats.norm(0.025, 0.01)),
        ("normal_std,0.025,0.01,0.015", stats.truncnorm(-1, np.inf, 0.025, 0.01)),
        ("uniform,0.01,0.05,", stats.uniform(0.01, 0.04)),
        ("weibull,0.03,2,", stats.weibull_min(2, scale=0.03)),
        ('multilinear_CDF,"0.01,0.02,0.04|0,0.5,1",,', stats.rv_histogram(([1, 1], [0.01, 0.02, 0.04]), density=False)),
    ],
)
def test_families_of_capacity_and_cost_against_scipy(tmp_path, cells, capacity):
    library = FRAGILITY + f"LS1-Family,LS1-Theta_0,LS1-Theta_1,LS1-TruncateLower\nwall,1,0,PID,rad,{cells}\n"
    building = tables(tmp_path, library, COST.format("uniform,50,250"), drift=(0.02, 0.3), replacement_cost=1e9)
    chance = stats.lognorm(0.3, scale=0.02).expect(capacity.cdf, ub=0.3)
    result = calib.assess_building(building)
    assert result["damage"][1]["probability"] == pytest.approx(chance, abs=5e-4)
    sd = np.sqrt(chance * (150**2 + 200**2 / 12) - (150 * chance) ** 2)
    assert [result["intensities"][0][key] for key in ("mean", "sd")] == pytest.approx([150 * chance, sd], rel=0.015)


@pytest.mark.parametrize("method", ["simulation", "moments", "form"])
def test_a_loss_function_against_its_closed_form(tmp_path, method):
    library = FRAGILITY + "LossFunction-Theta_0,LossFunction-Family,LossFunction-Theta_1\n"
    library += 'wall-Cost,1,0,PID,rad,"0,1000|0,10",lognormal,0.3\n'
    row = loss(tables(tmp_path, library, drift=(0.02, 0.4), replacement_cost=1e6), method=method)
    exact = stats.lognorm(0.5, scale=2)
    assert [row["mean"], row["sd"], row["p50"]] == pytest.approx([exact.mean(), exact.std(), 2], rel=0.02)
    stated = tables(tmp_path, library, drift=(0.02, 0.4), replacement_cost=1e6, epistemic={"cost": 0.2})
    row = loss(stated, method=method)
    expected = [exact.mean(), exact.std(), exact.mean() * np.sqrt(np.expm1(0.2**2))]
    assert [row["mean"], row["sd"], row["sd_epistemic"]] == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_a_damage_state_that_is_a_collapse(tmp_path):
    library = WALL.replace("Theta_1\n", "Theta_1,LS1-DamageStateWeights\n").replace("0.4\n", "0.4,0.6|0.4\n")
    building = tables(tmp_path, library, COST.format(",100,"), replacement_cost=1000)
    building["inventory"]["collapse_with"] = "wall"
    row = loss(building)
    assert [row["collapse_probability"], row["mean"]] == pytest.approx([0.2, 0.3 * 100 + 0.2 * 1000], rel=0.005)
    building["demands"]["im"], building["hazard"] = [1, 2], {"im": [1, 2], "rate": [0.01, 0.001]}
    assert calib.assess_building(building, method="moments")["annual"]["collapse_rate"] == pytest.approx(0.002)


@pytest.mark.slow
def test_an_incomplete_component_is_skipped_only_on_request(tmp_path):
    building = tables(tmp_path, WALL)
    rows = building["inventory"]["file"]
    building["inventory"] |= {"file": pd.concat([rows, rows.assign(ID="D.30.31.013i")])}
    building["inventory"]["libraries"].append("FEMA P-58")
    with pytest.raises(InputError, match='incomplete = "skip"'):
        calib.assess_building(building)
    building["inventory"]["incomplete"] = "skip"
    assert said(calib.assess_building(building), "incomplete: D.30.31.013i")


def analyses(folder, text, **keys):
    building = tables(folder, WALL, COST.format(",100,"), replacement_cost=1000, **keys)
    building["demands"] = {
        "im": [1],
        "file": written(folder, analyses=text),
        "units": {"PID": "rad", "RID": "rad"},
        "fit": {"ALL": {}},
    }
    return calib.assess_building(building, method="moments")


PLAIN = "id,1-PID-1-1,1-PFA-1-1,1-XYZ-1-1\n1,0.01,1,1\n2,0.015,1,1\n3,0.02,1,1\n4,0.04,1,1\n"


@pytest.mark.parametrize("text", [PLAIN + "5\n", PLAIN.replace("3,", "end,,,\n3,"), PLAIN.replace(",0.02", ",-0.02")])
def test_stray_lines_signs_and_unused_demands_change_nothing(tmp_path, text):
    result = analyses(tmp_path, text)
    logs = np.log(np.divide(DRIFTS, 0.02))
    expected = 100 * stats.norm.cdf(logs.mean() / np.hypot(0.4, logs.std()))
    assert result["intensities"][0]["mean"] == pytest.approx(expected, rel=1e-3)
    assert said(result, "1-XYZ-1-1") and not said(result, "Did you mean")


def test_an_empty_analysis_is_still_a_collapse(tmp_path):
    assert analyses(tmp_path, PLAIN + "5,,,\n")["intensities"][0]["collapse_probability"] == pytest.approx(0.2)


def test_residual_drifts_of_zero(tmp_path):
    text = "id,1-PID-1-1,1-RID-1-1\n1,0.01,0\n2,0.015,0\n3,0.02,0.005\n4,0.04,0.02\n"
    row = analyses(tmp_path, text, irreparable={"median": 0.01, "beta": 0.3})["intensities"][0]
    assert row["irreparable_probability"] == pytest.approx(0.25, abs=0.005)


@pytest.mark.parametrize(("economy", "price"), [([], 90), (["stories"], 80), (["stories", "undamaged"], 70)])
def test_what_an_economy_of_scale_counts(tmp_path, economy, price):
    building = tables(tmp_path, WALL, COST.format(',"100,50|0,5",'), drift=(0.19, 0), replacement_cost=1e9)
    building["demands"]["PID-3"] = {"a": 1e-3, "b": 0, "beta": 0}
    building["inventory"] |= {
        "file": building["inventory"]["file"].assign(Location="1--3"),
        "economy_of_scale": economy,
    }
    for method in ("simulation", "moments"):
        assert loss(building, method=method)["mean"] == pytest.approx(2 * price, rel=1e-4)


@pytest.mark.parametrize(
    ("column", "flags"), [("1-ERROR-0-0", "0001"), ("ERROR", "0002"), ("Collapsed", "0001"), ("converged", "1110")]
)
def test_flagged_analyses_are_left_out(project, tmp_path, column, flags):
    rows = [f"{at},{drift},{flag}" for at, (drift, flag) in enumerate(zip(DRIFTS, flags, strict=True))]
    written(tmp_path, response="\n".join([f",1-PID-1-1,{column}", *rows]))
    result = calib.assess_building(project(), method="moments")
    assert result["intensities"][0]["mean"] == pytest.approx(100 * damaged()[:3].mean(), rel=0.01)
    assert said(result, "1 of 4 analyses collapsed and are left out (rows 5)") and not said(result, column)


def test_ground_failure_that_no_component_carries_is_reported(project):
    path = project()
    asked = {"Applications": {"DL": {"ApplicationData": {"ground_failure": True}}}}
    path.write_text(json.dumps(json.loads(path.read_text()) | asked))
    assert said(calib.assess_building(path, method="moments"), "ground_failure counts for nothing")


@pytest.mark.slow
def test_a_project_takes_its_uncertainty_from_flags_and_can_be_planned(cli):
    project = reference("pelicun_cases/hazus_stories/input.json")
    plan = cli("plan", project, "--tests", 10, "--epistemic", "capacity=0.3", "--json").json
    assert plan["band_covers"] == ["library curves"]
    assert 0 < plan["models"][0]["narrowing"] < plan["models"][0]["narrowing_if_known"] < 1
    plain = cli("plan", project, "--tests", 10, "--json").json
    assert (plain["models"], plain["mean"]) == ([], pytest.approx(plan["mean"], rel=0.01))
