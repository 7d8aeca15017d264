"""Demand models, on simulated analyses and on GEM's real cloud."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from buildings import cloud, demand_model
from conftest import ROOT, reference, said
from scipy.special import ndtr

import calib


@pytest.mark.slow
@pytest.mark.parametrize(
    ("intensity", "expected"),
    [
        ("pga_g", [-3.8731, 1.5678, 1.0366]),
        ("sa_0.3_g", [-4.7911, 1.3830, 0.7881]),
        ("avgsa_0.3_g", [-4.7626, 1.5651, 0.7239]),
    ],
)
def test_the_real_cloud_agrees_with_censored_maximum_likelihood(intensity, expected):
    keys = {"where": "max_drift > 0.00015", "collapse_above": 0.02025, "thresholds": [0.0015, 0.0135]}
    model = calib.fit(
        reference("cloud/two_story_cloud.csv"), kind="demand", intensity=intensity, value="max_drift", **keys
    )
    assert (abs(model.parameters["mean"] - expected) < model.parameters.sd / 3).all()
    for state in model.summary()["states"]:
        median = np.exp((np.log(state["threshold"]) - expected[0]) / expected[1])
        assert list(state["classical"].values()) == pytest.approx([median, expected[2] / expected[1]], rel=1e-3)
        assert abs(state["median"]["q50"] - median) < state["median"]["sd"] / 3


@pytest.mark.slow
def test_several_demands_have_the_multivariate_posterior(tmp_path):
    table = cloud(60)
    demand_model(table).save(tmp_path / "m.nc")
    calib.load(tmp_path / "m.nc").export(tmp_path / "draws.csv")
    draws, summary = pd.read_csv(tmp_path / "draws.csv"), calib.load(tmp_path / "m.nc").summary()
    fits = [sm.OLS(np.log(table[own["name"]]), sm.add_constant(np.log(table.sa))).fit() for own in summary["demands"]]
    for own, fit in zip(summary["demands"], fits, strict=True):
        slope = own["parameters"]["log(sa)"]
        assert slope["mean"] == pytest.approx(fit.params.iloc[1], abs=0.05 * slope["sd"])
        assert slope["sd"] == pytest.approx(fit.bse.iloc[1], rel=0.07)
    correlation = np.corrcoef([fit.resid for fit in fits])
    assert summary["residual_correlation"] == pytest.approx(correlation, abs=0.02)
    assert draws.filter(like="log(sa)").corr().to_numpy() == pytest.approx(correlation, abs=0.04)


@pytest.mark.slow
def test_collapses_do_not_bias_the_other_demands():
    table = cloud(3000)
    table.loc[table["1-PID-1-1"] > 0.012, ["1-PID-1-1", "1-PID-2-1", "1-PFA-1-1"]] = np.nan
    second = demand_model(table, collapse_above=0.012).summary()["demands"][1]["parameters"]
    assert [own["mean"] for own in second.values()] == pytest.approx([np.log(0.01), 1, 0.4], abs=0.035)


@pytest.mark.slow
def test_separate_collapses_against_a_probit_and_least_squares(tmp_path):
    table = cloud(400)
    model = demand_model(table, collapse_above=0.02, collapses="separate", thresholds=0.012, capacity_beta=0.2)
    x, collapsed = sm.add_constant(np.log(table.sa)), table["1-PID-1-1"] > 0.02
    probit, line = (
        sm.Probit(collapsed, x).fit(disp=0),
        sm.OLS(np.log(table["1-PID-1-1"])[~collapsed], x[~collapsed]).fit(),
    )
    at = [1, np.log(model.summary()["states"][0]["classical"]["median"])]
    stands, passes = 1 - ndtr(probit.params @ at), ndtr((line.params @ at - np.log(0.012)) / np.sqrt(line.scale + 0.04))
    assert 1 - stands * (1 - passes) == pytest.approx(0.5, abs=0.002)
    with pytest.warns(calib.CalibWarning, match="not lognormal.*up to 0.0"):
        model.export(tmp_path / "f.xml", "openquake")


@pytest.mark.slow
def test_repeated_records_are_groups():
    error = np.random.default_rng(1).normal(size=(12, 1)) * 0.4 + np.random.default_rng(2).normal(size=(12, 8)) * 0.1
    sa = np.tile(np.geomspace(0.1, 2, 8), 12)
    table = pd.DataFrame({"record": np.repeat(range(12), 8), "sa": sa, "drift": 0.02 * sa * np.exp(error.ravel())})
    keys = {"kind": "demand", "intensity": "sa", "value": "drift", "thresholds": 0.01}
    assert said(calib.fit(table, **keys), 'group = "record"')
    median = calib.fit(table, group="record", **keys).summary()["states"][0]["median"]
    assert median["cov"] == pytest.approx(error.mean(axis=1).std(ddof=1) / np.sqrt(12), rel=0.2)
    keys |= {"group": "record", "collapse_above": 0.02, "collapses": "separate"}
    assert calib.fit(table, **keys).summary()["collapse"]["median"]["q50"] == pytest.approx(
        np.exp(-error.mean()), rel=0.15
    )


@pytest.mark.slow
def test_a_bilinear_cloud_and_a_ranking():
    table = cloud(300).assign(noisy=lambda own: own.sa * np.exp(np.random.default_rng(5).normal(0, 0.5, 300)))
    table["drift"] = table["1-PID-1-1"] * np.maximum(table.sa / 0.5, 1)
    keys = {"terms": "max(log(im / 0.5), 0)", "thresholds": 0.04}
    summary = calib.fit(table, kind="demand", intensity=["noisy", "sa"], value="drift", **keys).summary()
    assert [row["intensity"] for row in summary["ranking"]] == ["sa", "noisy"] and summary["intensity"] == "sa"
    assert summary["ranking"][0]["score"] == pytest.approx(-np.log(0.4 * np.sqrt(2 * np.pi * np.e)), abs=0.1)
    assert [summary["states"][0][key]["q50"] for key in ("median", "beta")] == pytest.approx([1, 0.2], rel=0.1)


@pytest.mark.slow
def test_an_update_equals_a_fit_to_all_analyses():
    table, keys = cloud(60), {"collapse_above": 0.025, "thresholds": 0.01}
    updated, whole = demand_model(table[:30], **keys).update(table[30:]), demand_model(table, **keys)
    assert updated.summary()["states"][0]["classical"] == pytest.approx(whole.summary()["states"][0]["classical"])
    assert updated.summary()["demands"][2]["parameters"]["1"] == pytest.approx(
        whole.summary()["demands"][2]["parameters"]["1"], rel=0.05
    )
    with pytest.raises(calib.InputError, match="already seen"):
        whole.update(table[:3])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"value": "gap"}, "row 1, column 'gap': this analysis collapsed.*collapse_above"),
        ({"collapse_above": 1e-5}, "did not collapse"),
        ({"collapse_above": 0.01, "thresholds": 0.02}, "past 'collapse_above'"),
        ({"terms": "gap"}, "intensity alone"),
        ({"intensity": "pga"}, "no column 'pga'"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(calib.InputError, match=message):
        demand_model(cloud(20).assign(gap=[np.nan] + [1.0] * 19), **keys)


@pytest.mark.slow
def test_a_saved_demand_model_of_format_version_2_opens_whole(tmp_path):
    model = calib.load(ROOT / "tests/saved/version_2_demand.nc")
    model.export(tmp_path / "draws.csv")
    model.export(tmp_path / "curve.csv", "pelicun")
    summary = model.summary()
    assert pd.read_csv(tmp_path / "draws.csv")["1-PFA-1-1: 1"].mean() == pytest.approx(
        summary["demands"][2]["parameters"]["1"]["mean"]
    )
    assert pd.read_csv(tmp_path / "curve.csv")["LS1-Theta_0"][0] == pytest.approx(
        summary["states"][0]["predictive_median"]
    )
    assert model.update(cloud(10, seed=1)).summary()["n"] == 30
