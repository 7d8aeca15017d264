import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, notices, said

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


@pytest.mark.slow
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


@pytest.mark.slow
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


def fragility(data, **keys):
    return calib.fit(data=data, kind="fragility", **keys)


def same(first, second):
    return first.parameters.to_numpy() == pytest.approx(second.parameters.to_numpy())


@pytest.mark.slow
def test_a_new_column_of_values_keeps_its_run_outs():
    from lifelines import LogNormalFitter

    old = pd.DataFrame({"drift": [1.1, 1.45, 0.95, 1.8, 1.5, 1.3], "failed": [1, 1, 1, 1, 0, 1]})
    new = pd.DataFrame({"drift": [1.0, 1.1, 1.2, 1.25, 1.4, 1.2], "failed": [0, 0, 0, 0, 1, 0]})
    model, both = fragility(old, value="drift", reached="failed"), pd.concat([old, new])
    found = model.update(new.rename(columns={"drift": "peak"}), value="peak").summary()["states"][0]["classical"]
    assert found["median"] == pytest.approx(
        LogNormalFitter().fit(both.drift, both.failed).median_survival_time_, rel=1e-4
    )
    assert said(model.update({"peak": [1.33]}, value="peak"), "every value counts as reached")


@pytest.mark.slow
def test_what_one_update_is_given_ends_with_it():
    first = fragility({"lab": list("AAAAX"), "drift": [1.1, 1.45, 0.95, 1.8, 9]}, value="drift", where="lab != 'X'")
    second = first.update({"lab": list("BBA"), "peak": [1.2, 1.5, 1.1]}, where="lab == 'B'", value="peak")
    third = second.update({"lab": list("BCX"), "drift": [1.35, 2.0, 9]})
    assert same(third, fragility({"drift": [1.1, 1.45, 0.95, 1.8, 1.2, 1.5, 1.35, 2.0]}, value="drift"))
    assert notices(third, "inherited_where")[0]["rows"] == [3]
    assert notices(second.update({"lab": ["C"], "peak": [1.7]}), "later_columns")


def test_a_sheet_an_encoding_and_a_decimal_mark_count_where_the_new_file_leaves_them_open(tmp_path):
    (tmp_path / "a.csv").write_bytes("сила;n\n1,250;1\n1,5;2\n2,1;3\n".encode("cp1251"))
    (tmp_path / "b.csv").write_bytes("сила;n\n1,750;4\n".encode("cp1251"))
    (tmp_path / "c.csv").write_text("сила,n\n1.125,5\n", encoding="utf-8")
    model = fragility(tmp_path / "a.csv", value="сила", encoding="cp1251", decimal=",")
    found = model.update(tmp_path / "b.csv").update(tmp_path / "c.csv")
    assert same(found, fragility({"x": [1.25, 1.5, 2.1, 1.75, 1.125]}, value="x"))


@pytest.mark.slow
def test_states_and_counts_are_matched_by_name():
    table = pd.DataFrame({"cracking": [0.3, 0.5, 0.4, 0.45, 0.6, 0.35], "spalling": [1.1, 1.3, 0.8, 1.5, 1.2, 1.0]})
    model = fragility(table[:4], value=["cracking", "spalling"])
    assert same(model.update(table[4:], value=["spalling", "cracking"]), fragility(table, value=list(table)))
    table.loc[4:, "cracking"] = np.nan
    assert same(model.update(table[4:], value="spalling"), fragility(table, value=list(table)))
    assert said(model.update({"other": [0.7]}, value="other"), "takes 'other' as cracking")
    counts = pd.DataFrame({"pga": [0.1, 0.3, 0.5], "none": [9, 5, 1], "light": [1, 4, 5], "heavy": [0, 1, 4]})
    model = fragility(counts[:2], demand="pga", counts=["none", "light", "heavy"])
    found = model.update(counts[2:], counts=["none", "heavy", "light"])
    assert same(found, fragility(counts, demand="pga", counts=["none", "light", "heavy"]))


def test_a_new_level_never_takes_over_the_prior():
    terms = {"1": {"mean": 1.5, "sd": 0.05}, "loading[monotonic]": {"mean": -0.5, "sd": 0.07}}
    keys = {"value": "y", "terms": ["1", "loading"], "prior": {"terms": terms, "sigma": {"mean": 0.3, "cov": 0.1}}}
    old = pd.DataFrame({"loading": ["cyclic", "monotonic"] * 2, "y": [1.4, 1.1, 1.7, 0.9]})
    new = pd.DataFrame({"loading": "biaxial", "y": [2.0, 2.3, 2.6]})
    means = calib.fit(old, **keys).update(new).parameters["mean"]
    assert means["1"] + means["loading[biaxial]"] == pytest.approx(new.y.mean())
    assert said(calib.fit(pd.concat([old, new]), **keys), "taken to be for biaxial")


def test_a_priors_term_that_was_dropped_does_not_block_an_update():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"z": rng.normal(size=40), "y": 1 + 0.3 * rng.normal(size=40)})
    prior = {
        "terms": {"1": {"mean": 1, "sd": 0.3}, "z": {"mean": 0.01, "sd": 0.2}},
        "sigma": {"mean": 0.35, "cov": 0.2},
    }
    keys = {"value": "y", "prior": prior, "eliminate": True, "tolerance": 0.1}
    model = calib.fit(table[:30], **keys)
    assert model.summary()["dropped"] == ["z"] and same(model.update(table[30:]), calib.fit(table, **keys))


def test_a_specimen_goes_on_under_other_column_names_and_that_is_said():
    log = pd.DataFrame({"wall": np.repeat(list("ABCDE"), 3), "drift": [0.5, 1, 2] * 5})
    log["state"] = 1 * (log.drift > np.repeat([0.4, 0.8, 0.9, 1.5, 3], 3))
    keys, late = {"demand": "drift", "state": "state", "specimen": "wall"}, log.drift > 1
    found = fragility(log[~late], **keys).update(
        log[late].rename(columns={"drift": "peak", "wall": "id"}), demand="peak", specimen="id"
    )
    assert same(found, fragility(log, **keys)) and "A, B, C, D, E" in notices(found, "specimen_continued")[0]["text"]


def test_run_outs_at_the_end_of_the_same_protocol_are_no_repeats():
    old = {"drift": [0.8, 1.1, 1.3, 2.0, 2.0], "failed": [1, 1, 1, 0, 0]}
    new = {"drift": [0.9, 1.6, 2.0], "failed": [1, 1, 0]}
    model = calib.fit(data=old, kind="fragility", value="drift", reached="failed")
    assert model.update(new).summary()["n"] == 8
    with pytest.raises(calib.InputError, match="already seen"):
        model.update(old)
