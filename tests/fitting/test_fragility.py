import numpy as np
import pandas as pd
import pytest
from conftest import reference, said, ungrouped_spalling
from scipy import stats

import calib

INF = np.inf


def fragility(data, **keys):
    return calib.fit(data=data, kind="fragility", **keys)


def first_state(model):
    return model.summary()["states"][0]


def on_a_grid(lower, upper):
    """Quantiles of the log median and of β, by brute force under the default prior."""
    with np.errstate(divide="ignore"):
        lower, upper = np.log(lower), np.log(upper)
    bounds = np.r_[lower, upper][np.isfinite(np.r_[lower, upper])]
    mu = np.linspace(bounds.min() - 5, bounds.max() + 5, 5001)[:, None]
    beta = np.geomspace(0.005, 20, 500)
    log_p = stats.norm.logpdf(np.log(beta), np.log(0.4), 0.5) + 0 * mu
    for low, high in zip(lower, upper, strict=True):
        if low == high:
            log_p += stats.norm.logpdf(low, mu, beta)
        elif high == INF:
            log_p += stats.norm.logsf(low, mu, beta)
        else:
            log_p += np.log(stats.norm.cdf(high, mu, beta) - stats.norm.cdf(low, mu, beta) + 1e-300)
    p = np.exp(log_p - log_p.max())
    return [
        np.interp([0.05, 0.5, 0.95], (np.cumsum(mass) - mass / 2) / mass.sum(), grid)
        for mass, grid in ((p.sum(axis=1), mu[:, 0]), (p.sum(axis=0), np.log(beta)))
    ]


AWKWARD = {
    "one specimen": ([1.2], [1.2]),
    "two specimens": ([1.0, 1.5], [1.0, 1.5]),
    "identical values": ([2.0] * 3, [2.0] * 3),
    "a lower bound of zero": ([0, 0.5, 1], [0.8, 1, 2]),
    "passes and failures apart": ([0.5, 0.7, 0, 0], [INF, INF, 1.5, 2]),
    "a run-out far beyond": ([1, 1.1, 1.2, 40], [1, 1.1, 1.2, INF]),
    "very small scatter": (1 + 1e-4 * np.arange(8),) * 2,
    "decades": ([0.001, 0.1, 5, 300],) * 2,
}


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_gets_the_posterior_of_a_grid(case):
    lower, upper = AWKWARD[case]
    model = fragility({"low": lower, "high": upper}, lower="low", upper="high", draws=40_000)
    assert model.summary()["diagnostics"]["converged"]
    for key, expected in zip(("median", "beta"), on_a_grid(lower, upper), strict=True):
        ours = np.log([first_state(model)[key][level] for level in ("q05", "q50", "q95")])
        assert ours == pytest.approx(expected, abs=0.03 * np.ptp(expected) + 1e-3)


def test_nothing_failed_is_refused_unless_there_is_a_prior():
    passes = {"data": {"drift": [1, 2, 3], "failed": ["no"] * 3}, "demand": "drift", "failed": "failed"}
    with pytest.raises(calib.InputError, match=r"nothing failed.*give a \[prior\]"):
        fragility(**passes)
    assert first_state(fragility(prior={"median": 2, "beta": 0.4, "worth": 5}, **passes))["median"]["q50"] > 2


@pytest.mark.slow
def test_the_forms_of_observation_agree():
    demand, failed = np.array([0.5, 1, 1.5, 2]), np.array([0, 2, 3, 5])
    counts = fragility({"x": demand, "k": failed}, demand="x", failed="k", of="5")
    rows = pd.DataFrame({"x": np.repeat(demand, 5), "broke": (np.arange(5) < failed[:, None]).ravel()})
    bounds = rows.assign(low=rows.x.where(~rows.broke, 0), high=rows.x.where(rows.broke))
    for other in (
        fragility(rows, demand="x", failed="broke"),
        fragility(rows, demand="x", state="broke"),
        fragility(bounds, lower="low", upper="high"),
    ):
        assert other.parameters.to_numpy() == pytest.approx(counts.parameters.to_numpy())


@pytest.mark.slow
def test_states_of_one_specimen_are_not_independent_specimens():
    first = np.exp(np.random.default_rng(0).normal(0, 0.4, 12))
    table = pd.DataFrame({"a": first, "b": 2 * first, "c": 3 * first})
    one, three = (first_state(fragility(table, value=value)) for value in ("a", ["a", "b", "c"]))
    assert three["beta"]["sd"] == pytest.approx(one["beta"]["sd"], rel=0.25)
    assert three["median"]["sd"] == pytest.approx(one["median"]["sd"], rel=0.15)


@pytest.mark.slow
def test_states_share_a_beta_unless_asked():
    rng = np.random.default_rng(0)
    table = {"a": np.exp(rng.normal(0, 0.2, 80)), "b": np.exp(rng.normal(2.5, 0.6, 80))}
    shared, separate = (
        fragility(table, value=["a", "b"], shared_beta=flag).summary()["states"] for flag in (None, False)
    )
    assert shared[0]["beta"] == shared[1]["beta"]
    assert [state["beta"]["q50"] for state in separate] == pytest.approx([0.2, 0.6], rel=0.15)


def test_total_beta_describes_the_predictive_curve():
    model = fragility({"drift": [1.0, 1.4, 0.8, 2.0, 1.1, 1.3]}, value="drift")
    state, demand = first_state(model), np.array([0.5, 1.2, 2.5])
    lognormal = stats.norm.cdf(np.log(demand / state["predictive_median"]) / state["beta_total"])
    assert model.predict({"demand": demand}).probability.to_numpy() == pytest.approx(lognormal, abs=0.01)
    assert state["beta_total"] > state["beta"]["q50"]


@pytest.mark.slow
def test_by_reports_what_it_cannot_fit_and_goes_on(tmp_path):
    table = {"kind": ["a/b"] * 3 + ["c"] * 2, "drift": [1, 2, 1.5, 1, 2], "reached": [1, 1, 1, 0, 0]}
    models = fragility(table, value="drift", reached="reached", by="kind")
    assert list(models) == ["a/b"] and "nothing failed" in models.failed["c"]
    models.save(tmp_path)
    assert calib.load(tmp_path / "a_b.nc").summary()["n"] == 3


@pytest.mark.parametrize(
    ("unit", "values", "doubt"), [("rad", [1, 1.5, 2], "in percent"), ("%", [0.01, 0.02], "in radians")]
)
def test_a_drift_in_the_wrong_unit_draws_a_warning(unit, values, doubt):
    assert said(fragility({"drift": values}, value="drift", demand_type="PID", unit=unit), doubt)


@pytest.mark.slow
def test_wall_spalling_against_lifelines(walls):
    from lifelines import LogNormalFitter

    state = first_state(calib.fit(ungrouped_spalling()))
    assert [state["median"][level] for level in ("q05", "q50", "q95")] == pytest.approx([0.899, 1.023, 1.158], abs=0.01)
    assert [state["beta"][level] for level in ("q05", "q50", "q95")] == pytest.approx([0.433, 0.526, 0.650], abs=0.01)
    upper = walls.drift_pct.where(walls.spall_area_ratio >= 0.001, INF).groupby(walls.specimen).min()
    lower = walls.drift_pct.where(walls.drift_pct < walls.specimen.map(upper), 1e-9).groupby(walls.specimen).max()
    theirs = LogNormalFitter().fit_interval_censoring(lower, upper)
    assert list(state["classical"].values()) == pytest.approx([np.exp(theirs.mu_), theirs.sigma_], rel=1e-3)


@pytest.mark.slow
def test_tians_published_curves():
    where = "reference == 'Tian_SprinklerTeeJoints-2012' and test_type == 'Quasi-static Cyclic, uniaxial'"
    where += " and material == '{}'"
    published = pd.read_csv(reference("nonstructural/published_curves.csv"))
    published = published[published.reference.str.startswith("Tian_SprinklerTee")]
    for material, count in (("Black Iron", 5), ("CPVC", 3)):
        table = reference("nonstructural/experiments.csv")
        models = fragility(table, value="edp_value", where=where.format(material), by="size_class")
        assert len(models) == count
        for row in published[published.material == material].itertuples():
            classical = first_state(models[row.size_class])["classical"]
            assert classical["median"] == pytest.approx(row.median, abs=6e-4)
            # The table rounds each rotation to 0.0001 rad, which can move the β of three this far.
            assert classical["beta"] == pytest.approx(row.beta, abs=5e-4 + 1.3 * 5e-5 / row.median)


@pytest.mark.slow
def test_wood_frame_stripes_against_pyfragility():
    import pyFragility

    table = pd.read_csv(reference("stripes/wood_frame_collapses.csv"))
    models = fragility(table, demand="sa_g", failed="collapses", of="records", by="building")
    assert len(models) == 8
    for name, own in table.groupby("building"):
        theirs = pyFragility.fit_msa(own.sa_g, own.collapses, own.records).params
        assert list(first_state(models[name])["classical"].values()) == pytest.approx(theirs, rel=1e-3)
    state = first_state(models["B2-Existing"])
    found = [state[key][level] for key in ("median", "beta") for level in ("q05", "q95")]
    assert found == pytest.approx([2.238, 2.537, 0.511, 0.641], rel=0.012)


@pytest.mark.exhaustive
def test_laquila_against_an_ordered_probit():
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    table = pd.read_csv(reference("survey/laquila_2009.csv")).query("building_class == 'B-L'")
    states = fragility(table, demand="pga_g", state="damage_state").summary()["states"]
    probit = OrderedModel(table.damage_state, np.log(table[["pga_g"]])).fit(method="bfgs", disp=False)
    beta = 1 / probit.params.iloc[0]
    medians = np.exp(probit.model.transform_threshold_params(probit.params)[1:-1] * beta)
    assert medians == pytest.approx([0.307, 0.586, 0.749, 1.085, 1.844], abs=2e-3)
    assert [state["classical"]["median"] for state in states] == pytest.approx(medians, rel=2e-3)
    assert [state["median"]["q50"] for state in states] == pytest.approx(medians, rel=0.01)
    assert states[0]["beta"]["q50"] == pytest.approx(beta, rel=0.01)


@pytest.mark.slow
def test_aci_axial_failure_fits_as_it_is_and_matches_lifelines():
    from lifelines import LogNormalAFTFitter

    path, failure = reference("columns/aci369_rectangular.csv"), "Drift ratio at axial failure (primary) [%]"
    last, terms = f"max(`{failure}`, `Drift ratio at 0.8Vmax1 [%]`)", ["Axial load ratio", "s/d1 (primary)"]
    model = fragility(path, value=last, reached=f"`{failure}` > 0", terms=terms, eliminate=False)
    table = pd.read_csv(path, skiprows=[1, 2])
    table = table.assign(drift=table[[failure, "Drift ratio at 0.8Vmax1 [%]"]].max(axis=1), failed=table[failure] > 0)
    theirs = LogNormalAFTFitter().fit(table[table.drift > 0][["drift", "failed", *terms]], "drift", "failed").params_
    assert table.failed.sum() == 40
    assert first_state(model)["classical"]["beta"] == pytest.approx(np.exp(theirs["sigma_"].iloc[0]), rel=1e-3)
    for term in terms:
        assert abs(model.parameters["mean"][term] - theirs["mu_"][term]) < 0.2 * model.parameters.sd[term]
