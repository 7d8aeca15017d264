"""Units, names and unused input, in a fit. The tables are illustrative."""

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, notices, reference, said

import calib
from scripts.validation import notices as study

DRIFTS = np.array([1.1, 1.45, 0.95, 1.8, 1.3, 1.2])


def median(model):
    return model.summary()["states"][0]["classical"]["median"]


def fragility(data, **keys):
    return calib.fit(data=data, kind="fragility", **{"value": "drift"} | keys)


@pytest.mark.slow
def test_a_header_is_converted_and_the_terminal_says_so_only_then(cli, tmp_path):
    pd.DataFrame({"PFA (m/s2)": 9.80665 * DRIFTS}).to_csv(tmp_path / "a.csv", index=False)
    fit = ("fit", "a.csv", "--kind", "fragility", "--value", "PFA (m/s2)", "--demand-type", "PFA")
    found = cli(*fit, "--unit", "g", "--json").json
    assert found["states"][0]["classical"]["median"] == pytest.approx(np.exp(np.log(DRIFTS).mean()))
    source = "the column 'PFA (m/s2)' of a.csv"
    assert found["read_as"] == [{"name": "PFA (m/s2)", "source": source, "unit": "m/s2", "converted_to": "g"}]
    assert "Converted: PFA (m/s2) from m/s2 to g." in cli(*fit, "--unit", "g").out
    assert "Converted" not in cli(*fit, "--report", "page").out
    assert "How the input was read" in (tmp_path / "page/report.html").read_text()


def test_the_ending_of_a_name_never_overrules():
    model = fragility({"drift_pct": DRIFTS / 100}, value="drift_pct", unit="rad")
    assert median(model) == pytest.approx(0.01 * np.exp(np.log(DRIFTS).mean())) and notices(model, "unit_conflict")
    assert not fragility({"drift_pct": DRIFTS}, value="drift_pct", unit="%").warnings


def test_states_in_two_units_are_brought_to_one():
    model = fragility({"a (%)": DRIFTS, "b (rad)": DRIFTS[::-1] / 50}, value=["a", "b"])
    first, second = (state["classical"]["median"] for state in model.summary()["states"])
    assert second / first == pytest.approx(2)


@pytest.mark.parametrize(
    ("data", "keys", "words"),
    [
        ({"drift (mm)": DRIFTS}, {"unit": "%"}, "is in mm, but the spec is in %"),
        ({"drift": DRIFTS, "unit": "g"}, {"unit": "%"}, "'unit' of the table is in g"),
        ({"drift": DRIFTS}, {"unit": "rad", "units": {"drift": "%"}}, "Give one"),
        ({"drift": DRIFTS}, {"demand_type": "PID"}, "needs 'unit'"),
    ],
)
def test_what_cannot_be_converted_is_refused(data, keys, words):
    with pytest.raises(calib.InputError, match=words):
        fragility(data, **keys)


def test_a_model_with_no_unit_says_that_it_cannot_convert():
    assert said(fragility({"drift": DRIFTS}).update({"drift (rad)": [0.012]}), "the model has no unit for it")


def test_each_part_of_a_fit_by_value_takes_its_own_unit():
    table = {"part": ["wall"] * 6 + ["tank"] * 6, "x": [*DRIFTS, *DRIFTS], "x_unit": ["%"] * 6 + ["g"] * 6}
    models = fragility(table, value="x", by="part")
    assert [own.summary()["read_as"][0]["unit"] for own in models.values()] == ["%", "g"] and not models.warnings


def walls(crossed):
    rng, (lab, name) = np.random.default_rng(0), np.divmod(np.arange(96) // 4, 3)
    effect = np.array([-0.6, 0, 0.6])[name] if crossed else 0.5 * rng.normal(size=24).repeat(4)
    return pd.DataFrame(
        {"lab": lab, "name": name, "y": effect + 0.2 * rng.normal(size=8)[lab] + 0.1 * rng.normal(size=96)}
    )


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize(("crossed", "kind", "levels"), [(False, "nested_groups", 24), (True, "crossed_groups", 3)])
def test_recurring_labels_are_nested_or_crossed_by_their_likelihood(crossed, kind, levels, tmp_path):
    model = calib.fit(walls(crossed), value="y", group=["lab", "name"])
    assert notices(model, kind) and len(model.summary()["effects"]["name"]) == levels
    assert model.parameters["mean"]["sigma"] == pytest.approx(0.1, rel=0.2)
    calib.fit(walls(crossed)[:48], value="y", group="lab/name").save(tmp_path / "stated.nc")
    stated = calib.load(tmp_path / "stated.nc").update(walls(crossed)[48:])
    assert len(stated.summary()["effects"]["name"]) == 24 and not notices(stated, "nested_groups")


def test_failed_takes_a_specimen_as_state_does():
    log = {"wall": np.repeat(list("ABCDEF"), 3), "beam": "W24", "drift": [0.5, 1.25, 2] * 6}
    log["broke"] = log["drift"] > DRIFTS.repeat(3)
    keys = {"kind": "fragility", "demand": "drift", "specimen": "wall"}
    model = calib.fit(data=log, failed="broke", **keys)
    assert model.summary()["states"] == calib.fit(data=log, state="broke", **keys).summary()["states"]
    assert not model.warnings


def test_undamaged_at_zero_demand_is_a_note():
    table = {"depth": [0, 0, 0.3, 0.5, 1, 1.2, 2], "state": [0, 0, 0, 1, 0, 1, 1]}
    (notice,) = notices(calib.fit(data=table, kind="fragility", demand="depth", state="state"), "zero_demand")
    assert (notice["level"], notice["rows"]) == ("note", [1, 2])


def test_an_unused_column_of_run_outs_is_named():
    assert said(fragility({"drift": DRIFTS, "failed": ["yes"] * 5 + ["no"]}), "'failed' is unused")
    assert notices(fragility({"drift": DRIFTS, "remark": [""] * 5 + ["Run-out"]}), "unused_column")[0]["rows"] == [6]


@pytest.mark.slow
def test_the_outlier_test_against_statsmodels():
    import statsmodels.formula.api as smf

    table, keys = study.regression(np.random.default_rng(0), 20)
    table.loc[3, "y"] *= 20
    expected = smf.ols("np.log(y) ~ np.log(drift) + fc + idle", table).fit().outlier_test()["bonf(p)"].min()
    model = calib.fit(table, eliminate=False, **keys)
    assert model.summary()["checks"]["outlier_p"] == pytest.approx(expected, rel=0.02)
    assert notices(model, "influential")[0]["rows"] == [4]


@pytest.mark.exhaustive
def test_few_sound_tables_warn_and_a_slip_is_found():
    assert sum(bool(study.warned((study.failures, 8, seed, None))) for seed in range(40)) <= 4
    assert sum("influential" in study.warned((study.failures, 8, seed, 0)) for seed in range(40)) >= 28


@pytest.mark.slow
def test_five_states_of_stone_walls_give_each_kind_of_warning_once():
    states = [f"{name} [%]" for name in ("dcr", "dy,+", "dmax,+", "du,+", "dc,+")]
    model = calib.fit(reference("stone_masonry/stone_masonry_database.xls"), kind="fragility", value=states)
    kinds = [notice["kind"] for notice in notices(model)]
    assert len(kinds) == len(set(kinds))


def test_an_earlier_files_warnings_become_notices():
    model = calib.load(ROOT / "tests/saved/version_1.nc")
    assert [notice["text"] for notice in notices(model)] == model.warnings and model.summary()["read_as"] == []
