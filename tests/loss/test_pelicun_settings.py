"""Projects that differ from pelicun's examples. Every figure is pelicun 3.10's, with its standard error."""

import json
from pathlib import Path

import pytest
from conftest import notices, said
from scipy import stats

import calib
from scripts.validation import project_generator, random_projects

PROJECTS = Path(__file__).parent / "projects"  # simulated analyses and illustrative costs
GENERATED = json.loads((PROJECTS / "generated.json").read_text())


def assessed(name, **keys):
    return calib.assess_building(PROJECTS / name / "input.json", **{"samples": 20_000} | keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mean", "error", "words"),
    [
        ("add_unc_all_and_type", 6370, 110, "cancels that of ALL"),
        ("collapse_limit_sa", 22_520, 370, "15 of 30 analyses"),
        ("collapse_sa_two_directions", 246_600, 6300, None),
        ("dataset_id", 41_600, 460, None),
        ("normal_add_uncertainty", 7040, 140, None),
        ("partial_cost_override", 38_740, 470, None),
        ("scaling_name_only", 41_600, 460, "ScalingSpecification/B.10.44.001 is unused"),
        ("two_periods", 154, 6, None),
        ("unit_ton", 3658, 76, None),
    ],
)
def test_a_project_gives_pelicuns_mean_and_so_does_its_building_file(cli, name, mean, error, words):
    result = cli("loss", PROJECTS / name / "input.json", "--json", "--write-building", "b.toml").json
    assert result["intensities"][0]["mean"] == pytest.approx(mean, abs=3 * error)
    assert said(result, words) if words else not result["warnings"]
    assert cli("loss", "b.toml", "--json").json["intensities"] == result["intensities"]


def test_hours_and_days_are_converted_and_named():
    result = assessed("time_in_hours")
    assert result["time_unit"] == "days"
    assert 24 * result["intensities"][0]["time"]["mean"] == pytest.approx(616, rel=0.05)
    assert (assessed("hazus_days")["time_unit"], assessed("dataset_id")["time_unit"]) == ("days", "worker-days")


def test_a_loss_functions_quantity_unit_is_kept_and_said():
    result = assessed("lossfn_quantity_unit")
    assert "Quantity-Unit" in notices(result, "unlike_pelicun")[0]["text"]


def test_a_building_file_is_told_what_a_partial_override_leaves_out():
    folder = PROJECTS / "partial_cost_override"
    inventory = {"file": folder / "cmp.csv", "libraries": [folder / "own.csv", "FEMA P-58"]}
    demands = {"im": [1], "PID": {"a": 0.01, "b": 0, "beta": 0.3}}
    building = {"replacement_cost": 1e6, "demands": demands, "inventory": inventory}
    assert said(calib.assess_building(building, method="moments"), "leaves DS2, DS3 empty")
    inventory["merge_costs"] = True
    assert not calib.assess_building(building, method="moments")["warnings"]


def test_collapse_in_one_direction_or_in_each():
    demands = {"im": [1], "SA-0-1": {"a": 0.8, "b": 0, "beta": 0}, "SA-0-2": {"a": 1, "b": 0, "beta": 0}}
    one = stats.lognorm(0.4).cdf(0.8)
    for label, chance in (("SA-0-1", one), ("SA", 1 - (1 - one) / 2)):
        collapse = {"demand": label, "median": 1, "beta": 0.4}
        result = calib.assess_building({"replacement_cost": 1, "demands": demands, "collapse": collapse})
        assert result["intensities"][0]["collapse_probability"] == pytest.approx(chance)
        assert said(result, "own chance of collapse") == (label == "SA")


@pytest.mark.parametrize("seed", GENERATED)
def test_generated_projects_that_once_differed(tmp_path, seed):
    project = project_generator.generated(int(seed))
    path = project_generator.write(project, tmp_path)
    (tmp_path / "pelicun.json").write_text(json.dumps(GENERATED[seed]["pelicun"]))
    assert random_projects.verdict(path, project.hours)[0] == GENERATED[seed]["verdict"]
