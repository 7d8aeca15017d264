"""Elimination keeps what the data show. The tables are simulated, but for FEMA's retrofit costs."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from conftest import notices, reference, said
from scipy import stats

import calib

SURVEY = pd.DataFrame(
    {
        "walls": ["adobe"] * 4 + ["confined"] * 4,
        "pga": [0.2, 0.3, 0.45, 0.6, 0.1, 0.15, 0.2, 0.3],
        "damaged": [22, 36, 48, 54, 0, 1, 2, 7],
        "houses": 60,
    }
)
COUNTED = {"kind": "fragility", "demand": "pga", "failed": "damaged", "of": "houses", "terms": ["walls"]}


def probit(formula):
    family = sm.families.Binomial(sm.families.links.Probit())
    return smf.glm(f"damaged + I(houses - damaged) ~ {formula}", SURVEY, family=family).fit()


@pytest.mark.slow
@pytest.mark.parametrize(("beyond", "rule"), [(None, "keep_beyond"), (np.inf, "tolerance")])
def test_wall_type_is_kept_although_beta_falls_without_it(beyond, rule, tmp_path):
    calib.fit(SURVEY, keep_beyond=beyond, **COUNTED).save(tmp_path / "m.nc")
    found = calib.load(tmp_path / "m.nc").summary()
    first, last = found["path"]
    assert found["dropped"] == [] and last["stopped_by"] == rule and last["model_error"] < first["model_error"]
    loss = probit("np.log(pga) + walls").llf - probit("np.log(pga)").llf
    # Less a half for the coefficient. The prior on β, which statsmodels lacks, is worth under one.
    assert 480 * np.log1p(last["rise"]) == pytest.approx(loss - 0.5, abs=1)


def many_rows(seed=0, rows=4000):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {"x": rng.normal(size=rows), "idle": rng.normal(size=rows), "kind": rng.choice(list("abcd"), rows)}
    )
    return table.assign(y=2 + 0.1 * table.x + 0.22 * (table.kind == "d") + rng.normal(size=rows))


@pytest.mark.slow
def test_a_certain_effect_stays_however_little_it_moves_sigma(tmp_path):
    table, keys = many_rows(), {"value": "y", "terms": ["1", "x", "idle", "kind"]}
    assert calib.fit(table, **keys).summary()["dropped"] == ["idle"]
    calib.fit(table, keep_beyond=np.inf, **keys).save(tmp_path / "paper.nc")
    assert len(calib.load(tmp_path / "paper.nc").update(many_rows(1, 10), reselect=True).summary()["dropped"]) == 3


@pytest.mark.slow
def test_a_category_takes_the_wald_test_of_the_same_size():
    table, keys = many_rows(), {"value": "y", "terms": ["1", "kind"]}
    deviations = stats.norm.isf(smf.ols("y ~ kind", table).fit().f_pvalue / 2)
    assert calib.fit(table, keep_beyond=0.97 * deviations, **keys).summary()["dropped"] == []
    assert calib.fit(table, keep_beyond=1.03 * deviations, **keys).summary()["dropped"] == ["kind"]


@pytest.mark.slow
def test_the_performance_objective_of_femas_retrofits():
    terms = ["1", "log(area)", "log(stories)", "p_obj"]
    model = calib.fit(
        reference("retrofit/retrofit_costs.csv"), value="ystruct19", transform="log", terms=terms, group="contrib"
    )
    # statsmodels' mixed model has DC 0.242 and IO 0.513 over LS.
    means = model.parameters["mean"]
    assert [-means["p_obj[LS]"], means["p_obj[IO]"] - means["p_obj[LS]"]] == pytest.approx([0.242, 0.513], abs=0.01)


def test_box_cox_keeps_its_constant():
    drift = np.tile([0.25, 0.5, 1, 2, 4], 4)
    table = pd.DataFrame(
        {"drift": drift, "y": 20 * drift**0.8 * np.exp(0.4 * np.random.default_rng(3).normal(size=20))}
    )
    model = calib.fit(table, value="y", transform="boxcox", power=0, terms=["1", "log(drift)"])
    band = np.exp(smf.ols("np.log(y) ~ np.log(drift)", table).fit().conf_int(0.1).iloc[0])
    assert model.predict({"drift": [1]}).loc[0, ["median_q05", "median_q95"]].tolist() == pytest.approx(
        band.tolist(), rel=0.01
    )


def sparse_table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"d": rng.uniform(0.3, 3, 43), "z": rng.normal(size=43)})
    table.loc[14:, "z"] = np.nan
    return table.assign(y=np.exp(1 + 0.8 * np.log(table.d) + 0.3 * rng.normal(size=43)))


@pytest.mark.slow
def test_a_dropped_term_gives_back_the_rows_that_lack_it(tmp_path):
    table, keys = sparse_table(), {"value": "y", "transform": "log", "terms": ["1", "log(d)", "z"], "keep": ["1"]}
    model = calib.fit(table[:40], tolerance=0.2, **keys)
    assert (model.summary()["n"], model.summary()["dropped"]) == (40, ["z"])
    assert notices(model, "sparse_term") and not said(model, "left out")
    model.save(tmp_path / "m.nc")
    updated = calib.load(tmp_path / "m.nc").update(table[40:].drop(columns="z"))
    assert updated.parameters["mean"][:2].tolist() == pytest.approx(
        smf.ols("np.log(y) ~ np.log(d)", table).fit().params.tolist()
    )


@pytest.mark.slow
def test_rows_that_a_kept_term_left_out_are_saved_for_a_later_choice(tmp_path):
    table, keys = sparse_table(), {"value": "y", "transform": "log", "terms": ["1", "log(d)", "z"], "keep": ["1"]}
    model = calib.fit(table[:40], eliminate=False, tolerance=0.2, **keys)
    assert model.summary()["n"] == 14
    model.save(tmp_path / "m.nc")
    assert calib.load(tmp_path / "m.nc").update(table[40:], reselect=True).summary()["n"] == 43


@pytest.mark.slow
def test_each_level_has_its_own_curve_and_a_number_is_said_to_be_at_its_mean(cli):
    SURVEY.assign(age=[30, 10, 50, 20, 40, 10, 30, 50]).to_csv("survey.csv", index=False)
    fit = ("fit", "survey.csv", "--kind", "fragility", "--demand", "pga", "--failed", "damaged", "--of", "houses")
    found, (constant, level, slope) = cli(*fit, "--terms", "walls", "--json").json, probit("walls + np.log(pga)").params
    assert [own["levels"] for own in found["by_level"]] == [{"walls": "adobe"}, {"walls": "confined"}]
    medians = [own["states"][0]["classical"]["median"] for own in found["by_level"]]
    assert medians == pytest.approx(np.exp([-constant / slope, -(constant + level) / slope]).tolist(), rel=1e-4)
    assert found["states"] == found["by_level"][0]["states"]
    shown = cli(*fit, "--terms", "walls, age", "--no-eliminate", "--report", "page").out
    assert "DS1, confined" in shown and "The medians hold at age = 30.0" in shown
