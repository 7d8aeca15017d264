"""Each key, changed, moves the result or is named as unused. So is a column that bears on the fit."""

import copy
import json

import numpy as np
import pytest
from generated import NAMES, House, case, pick, seeds

import calib

pytestmark = pytest.mark.slow

SPEC_KEYS = {
    "tolerance": 0.5,
    "keep": ["fc"],
    "shared_beta": False,
    "capacity_beta": 0.3,
    "units": {"missing": "mm"},
    "where": "fc > 27",
    "sheet": "Tests",
    "scatter": ["fc"],
    "draws": 2000,
    "seed": 5,
}
BUILDING_KEYS = {
    "replacement_time": 100,
    "losses": [1e3, 1e4],
    "cap_repairs": False,
    "hazard.beta": 0.3,
    "hazard.site": 1,
    "demands.stripes": [1],
    "demands.collapse_drift": 0.02,
    "demands.collapse_above": {"PID": 0.02},
    "demands.count_collapses": False,
    "demands.coupled": False,
    "demands.fit": {"ALL": {"family": "normal"}},
    "demands.period": 1.0,
    "demands.analyses": 11,
    "demands.correlation": 0.2,
    "demands.non_directional": 1.5,
    "demands.units.PFA": "m/s2",
    "demands.PFA": {"a": 1.0, "b": 1.0, "beta": 0.3},
    "component.0.class": "walls",
    "component.0.direction": 1,
    "component.0.story": [2],
    "correlation.cost": {"structure": 0.5},
}


def words(fields):
    return " ".join([*fields["warnings"], *(notice["text"] for notice in fields.get("notices", []))])


def numbers(fields):
    return json.dumps({key: own for key, own in fields.items() if key not in ("warnings", "notices", "read_as")})


@pytest.mark.first_case
@pytest.mark.parametrize("form", ["value", "run-outs", "demand"])
@seeds()
def test_each_key_of_a_spec(form, seed):
    given = case(form, seed, grouped=False)
    usual, ignored = given.fit(thresholds=None).summary(), []
    for key, value in SPEC_KEYS.items():
        try:
            value = given.keys[key] | value if key == "units" else value
            changed = given.fit(thresholds=None, **{key: value}).summary()
        except calib.InputError:
            continue
        if numbers(changed) == numbers(usual) and key not in words(changed):
            ignored.append(key)
    assert ignored == []


@pytest.mark.exhaustive
@seeds()
def test_each_key_of_a_building(seed, tmp_path):
    document = House(seed).document(tmp_path) | {"replacement_cost": 1e4, "collapse": {"median": 2.0, "beta": 0.4}}
    document["component"] = document["component"][1:2]
    document["component"][0]["costs"] = [{"median": 900, "beta": 0.4}]
    usual, ignored = calib.assess_building(document, method="moments"), []
    for path, value in BUILDING_KEYS.items():
        changed = section = copy.copy(document)
        *steps, key = (int(step) if step.isdigit() else step for step in path.split("."))
        for step in steps:
            section[step] = copy.copy(section[step]) if isinstance(step, int) or step in section else {}
            section = section[step]
        section[key] = value
        result = calib.assess_building(changed, method="moments")
        if numbers(result) == numbers(usual) and key not in words(result):
            ignored.append(path)
    assert ignored == []


@seeds(2)
def test_a_column_that_marks_unfinished_analyses_under_any_name(seed):
    given, rng = case("demand", seed, grouped=False), np.random.default_rng(seed)
    name, marks = pick(rng, NAMES), pick(rng, [(True, False), (0, 1), ("ok", "did not converge")])
    table = given.table.assign(**{name: np.where(given.table.drift < 2, *marks)})
    assert f"'{name}' is unused" in " ".join(given.fit(table, collapse_above=None).warnings)
    assert f"'{name}' is unused" not in words(given.fit(table, collapse_above=2.0).summary())


@seeds()
def test_a_row_in_another_quantity_is_left_out_and_named(seed):
    given, rng = case("run-outs", seed, grouped=False), np.random.default_rng(seed)
    table, name = given.table.copy(), pick(rng, NAMES)
    table.insert(table.columns.get_loc("drift") + 1, name, ["g"] * 2 + ["%"] * 46)
    model = given.fit(table)
    assert model.summary()["n"] == 46 and f"rows 1, 2: left out, because '{name}' says g" in model.warnings[0]
