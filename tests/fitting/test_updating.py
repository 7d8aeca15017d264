import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, said

import calib

CRACKS = {"value": "crack_length_ratio", "transform": "log", "terms": ["1", "log(drift_pct)", "aspect_ratio"]}
SPALLING = {"kind": "fragility", "demand": "drift_pct", "state": "spall_area_ratio >= 0.001", "specimen": "specimen"}
SIX_TESTS = "drift\n0.5\n0.62\n0.71\n0.45\n0.8\n0.58\n"


@pytest.mark.slow
@pytest.mark.parametrize("keys", [CRACKS, SPALLING])
def test_an_update_equals_a_fit_to_all_rows_without_the_old_table(cli, walls, keys):
    walls[:120].to_csv("old.csv", index=False)
    walls[120:].to_csv("new.csv", index=False)
    calib.fit("old.csv", eliminate=False, **keys).save("old.nc")
    open("old.csv", "w").close()
    updated = cli("update", "old.nc", "new.csv", "-o", "new.nc", "--json").json
    assert (updated["before"]["n"], updated["n"]) == (120, 235)
    together = calib.fit(walls.sample(frac=1, random_state=0), eliminate=False, **keys).parameters
    assert calib.load("new.nc").parameters.to_numpy() == pytest.approx(together.to_numpy())
    assert "is one of the inputs" in cli("update", "old.nc", "new.csv", "-o", "old.nc").err
    assert calib.load("old.nc").summary()["n"] == 120


def test_rows_already_seen_are_refused_unless_forced(walls):
    model = calib.fit(walls[:100], **CRACKS)
    with pytest.raises(calib.InputError, match="rows 1, 2: the model has already seen"):
        model.update(walls[98:110])
    assert model.update(walls[98:110], force=True).summary()["n"] == 112


def test_terms_are_kept_unless_selected_again():
    rng = np.random.default_rng(2)
    old, new = (pd.DataFrame({"x": rng.normal(0, reach, 40)}) for reach in (0.01, 2))
    old, new = (table.assign(y=1 + table.x + rng.normal(0, 0.3, 40)) for table in (old, new))
    model = calib.fit(old, value="y", terms=["1", "x"])
    assert model.summary()["dropped"] == model.update(new).summary()["dropped"] == ["x"]
    assert model.update(new, reselect=True).parameters["mean"]["x"] == pytest.approx(1, abs=0.1)


def test_disagreement_is_reported():
    rng = np.random.default_rng(0)
    model = calib.fit(data={"drift": np.exp(rng.normal(0, 0.3, 20))}, kind="fragility", value="drift")
    new = np.exp(rng.normal(0, 0.3, 6))
    assert not said(model.update({"drift": new}), "disagree")
    assert said(model.update({"drift": 2 * new}), "lie higher")


def test_a_library_curve_is_updated_in_one_command(cli, tmp_path):
    (tmp_path / "six.csv").write_text(SIX_TESTS)
    found = cli(
        "update", "B.10.44.001", "six.csv", "--worth", 10, "--value", "drift", "--unit", "%", "-o", "m.nc", "--json"
    ).json
    # The library's first median is 0.55 %, and log medians pool by their weights.
    pooled = np.exp((10 * np.log(0.55) + np.log(np.loadtxt("six.csv", skiprows=1)).sum()) / 16)
    assert found["before"]["states"][0]["median"]["q50"] == pytest.approx(0.55, rel=0.01)
    assert found["states"][0]["median"]["q50"] == pytest.approx(pooled, rel=0.01)
    assert len(found["states"]) == 3
    assert "worth" in cli("update", "B.10.44.001", "six.csv", "--value", "drift", "-o", "m.nc").err


def test_a_papers_table_stands_for_the_tests_behind_it():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(0, 2, 30)})
    table["y"] = 1 + table.x + rng.normal(0, 0.3, 30)
    keys = {"value": "y", "terms": ["1", "x"], "eliminate": False}
    paper = calib.fit(table[:15], **keys).summary()
    printed = {name: {"mean": own["mean"], "cov": own["cov"]} for name, own in paper["parameters"].items()}
    prior = {
        "sigma": printed.pop("sigma"),
        "terms": printed,
        "correlation": [row[:2] for row in paper["correlation"][:2]],
    }
    updated = calib.fit({"prior": prior}).update(table[15:], value="y")
    assert updated.parameters.to_numpy() == pytest.approx(calib.fit(table, **keys).parameters.to_numpy(), rel=1e-6)


def test_a_shipped_published_model_can_be_updated():
    model = calib.load(ROOT / "fitted_models/column_spall_area.nc")
    updated = model.update({"drift": [1, 2, 3], "spall_area_ratio": [0.03, 0.09, 0.22]})
    assert updated.parameters.sd["drift^2"] < model.parameters.sd["drift^2"]
