"""Tables as researchers keep them. All are simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from conftest import notices, said
from statsmodels.miscmodels.ordinal_model import OrderedModel

import calib


def classical(model, key="median"):
    return [state["classical"][key] for state in model.summary()["states"]]


def onsets():
    rng = np.random.default_rng(0)
    drift = np.array([0.4, 1, 2]) * np.exp(0.3 * rng.normal(size=(10, 1)) + 0.15 * rng.normal(size=(10, 3)))
    wide = pd.DataFrame(drift, columns=[1, 2, 3]).assign(panel=[f"P{at}" for at in range(10)])
    return wide, wide.melt("panel", var_name="state", value_name="drift")


@pytest.mark.slow
def test_a_row_for_each_onset_gives_each_states_geometric_mean():
    wide, long = onsets()
    model = calib.fit(long, kind="fragility", value="drift", state="state", specimen="panel")
    assert classical(model) == pytest.approx(np.exp(np.log(wide[[1, 2, 3]]).mean()).tolist()) and not model.warnings
    assert model.parameters["mean"]["state_correlation"] > 0.5
    assert said(
        calib.fit(long, kind="fragility", demand="drift", state="state", specimen="panel"), "give that column as"
    )


@pytest.mark.slow
def test_an_undamaged_row_is_a_run_out_and_a_repeated_onset_is_named():
    from lifelines import LogNormalFitter

    table = pd.DataFrame(
        {"panel": list("ABCDEFA"), "state": [1, 1, 1, 1, 0, 0, 1], "drift": [1, 1.3, 0.8, 1.5, 1.6, 1.2, 2]}
    )
    expected = LogNormalFitter().fit(table.drift[:6], table.state[:6]).median_survival_time_
    model = calib.fit(table, kind="fragility", value="drift", state="state", specimen="panel")
    assert classical(model) == pytest.approx([expected], rel=1e-4) and notices(model, "repeated_onset")[0]["rows"] == [
        7
    ]
    assert classical(calib.fit(table[:6], kind="fragility", value="drift", state="state")) == pytest.approx(
        [expected], rel=1e-4
    )


def ida():
    rng, sa = np.random.default_rng(0), np.arange(1, 11) / 10
    drifts = 0.02 * sa[:, None] * np.exp(0.3 * rng.normal(size=8) + 0.05 * rng.normal(size=(10, 8)))
    return pd.DataFrame(drifts, columns=list("ABCDEFGH")).assign(sa=sa)


@pytest.mark.slow
def test_a_column_for_each_record_is_one_demand(tmp_path):
    wide, keys = ida(), {"kind": "demand", "intensity": "sa", "thresholds": [0.01]}
    line = smf.ols("np.log(value) ~ np.log(sa)", wide.melt("sa")).fit().params
    model = calib.fit(wide, value=list("ABCDEFGH"), **keys)
    assert classical(model) == pytest.approx([np.exp((np.log(0.01) - line.iloc[0]) / line.iloc[1])])
    assert notices(model, "wide_table") and list(model.summary()["effects"]["record"]) == list("ABCDEFGH")
    calib.fit(wide, value=list("ABCDE"), **keys).save(tmp_path / "m.nc")
    assert classical(calib.load(tmp_path / "m.nc").update(wide, value=list("FGH"))) == pytest.approx(classical(model))
    assert len(calib.fit(wide, value=list("ABCD"), value_columns="demands", **keys).summary()["demands"]) == 4


def test_the_drifts_of_a_cloud_stay_several_demands():
    cloud = ida().assign(sa=lambda table: table.sa * np.exp(0.05 * np.random.default_rng(1).normal(size=10)))
    assert len(calib.fit(cloud, kind="demand", intensity="sa", value=list("ABCD")).summary()["demands"]) == 4


def survey(rows, least, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"depth": rng.uniform(0.3, 4, rows)})
    state = (table.depth.to_numpy()[:, None] * np.exp(0.4 * rng.normal(size=(rows, 1))) > [0.5, 1, 1.7, 2.2, 3]).sum(
        axis=1
    )
    return table.assign(state=state)[state >= least]


@pytest.mark.slow
def test_a_survey_with_no_low_states_fits_the_others_under_their_own_names(tmp_path):
    table, keys = survey(80, 2), {"kind": "fragility", "demand": "depth", "state": "state"}
    calib.fit(table, **keys).save(tmp_path / "m.nc")
    model = calib.load(tmp_path / "m.nc")
    probit = OrderedModel(table.state, np.log(table[["depth"]])).fit(method="bfgs", disp=False)
    cuts = probit.model.transform_threshold_params(probit.params)[1:-1]
    assert [state["name"] for state in model.summary()["states"]] == ["DS3", "DS4", "DS5"] and said(model, "DS1, DS2")
    assert classical(model) == pytest.approx(np.exp(cuts / probit.params.iloc[0]).tolist(), rel=1e-3)
    more = survey(60, 0, seed=1)
    assert classical(model.update(more)) == pytest.approx(classical(calib.fit(pd.concat([table, more]), **keys)))
