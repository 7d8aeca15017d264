import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from conftest import WALL_PROPERTIES, WALLS, said
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import calib

CRACKS = {"value": "crack_length_ratio", "transform": "log"}


def simulated(rows=60, seed=0, sigma=0.3):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.uniform(0, 2, rows), "idle": rng.normal(size=rows)})
    return table.assign(y=1 + 0.8 * table.x + sigma * rng.normal(size=rows))


@pytest.mark.slow
def test_wall_crack_length_matches_the_independent_result():
    found = calib.fit(WALLS, terms=["1", "log(drift_pct)", "drift_pct", *WALL_PROPERTIES], **CRACKS).summary()
    assert found["sampler"] == "exact"
    assert found["dropped"] == ["fc_mpa", "axial_load_ratio", "rho_h_pct"]
    slope = found["parameters"]["log(drift_pct)"]
    assert [slope["mean"], slope["sd"]] == pytest.approx([0.5869, 0.0814], abs=1e-4)
    assert found["parameters"]["sigma"]["mean"] == pytest.approx(0.5371, abs=1e-4)
    assert len(found["path"]) == 9
    assert said(found, "Repeated specimens are fitted without a group")


@pytest.mark.slow
def test_wall_spall_area_matches_the_independent_result():
    terms = ["1", "drift_pct", "drift_pct^2", *WALL_PROPERTIES]
    found = calib.fit(WALLS, terms=terms, value="spall_area_ratio", floor=0, transform="sqrt").summary()
    assert found["sampler"] == "metropolis"
    assert set(terms) - set(found["dropped"]) == {"drift_pct", "drift_pct^2", "fc_mpa", "rho_v_pct", "rho_h_pct"}
    assert found["parameters"]["sigma"]["mean"] == pytest.approx(0.112, abs=1e-3)


def test_exact_posterior_and_predictions_match_statsmodels():
    table = simulated(15)
    model = calib.fit(table, value="y", terms=["1", "x", "idle"], eliminate=False)
    ols = sm.OLS(table.y, sm.add_constant(table[["x", "idle"]])).fit()
    assert model.parameters[["q05", "q95"]][:3].to_numpy() == pytest.approx(ols.conf_int(0.1).to_numpy())
    assert model.parameters.q50.sigma == pytest.approx(np.sqrt(ols.ssr / stats.chi2.median(12)))
    theirs = ols.get_prediction().summary_frame(0.1)[["obs_ci_lower", "mean", "obs_ci_upper", "mean_ci_lower"]]
    assert model.predict(table)[["q05", "q50", "q95", "median_q05"]].to_numpy() == pytest.approx(theirs, abs=0.015)


@pytest.mark.slow
def test_group_effects_match_a_mixed_model():
    rng = np.random.default_rng(1)
    table = simulated(400).assign(lab=np.arange(400) % 40)
    table["y"] += 0.5 * rng.normal(size=40)[table.lab]
    ours = calib.fit(table, value="y", terms=["1", "x"], group="lab", eliminate=False).parameters
    mixed = sm.MixedLM(table.y, sm.add_constant(table.x), table.lab).fit()
    assert ours["mean"][:2].to_numpy() == pytest.approx(mixed.fe_params, abs=0.01)
    assert ours.sd[:2].to_numpy() == pytest.approx(mixed.bse_fe, rel=0.1)
    assert ours.q50["tau[lab]"] == pytest.approx(np.sqrt(mixed.cov_re.iloc[0, 0]), rel=0.03)
    assert ours.q50["sigma"] == pytest.approx(np.sqrt(mixed.scale), rel=0.01)


@pytest.mark.parametrize("transform", ["none", "log", "sqrt", "logit"])
def test_known_parameters_are_recovered_beside_a_deterministic_model(transform):
    inverse = {"none": lambda t: t, "log": np.exp, "sqrt": np.square, "logit": stats.logistic.cdf}[transform]
    table = simulated(500, sigma=0.2)
    shift = 0.1 * table.idle + 1
    table = table.assign(y=inverse(table.y + shift), d=inverse(shift))
    model = calib.fit(table, value="y", deterministic="d", terms=["1", "x", "idle"], transform=transform)
    assert model.summary()["dropped"] == ["idle"]
    assert (abs(model.parameters["mean"] - [1, 0.8, 0.2]) < 3 * model.parameters.sd).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "observed",
    [
        {"value": "max(y, 1.6)", "floor": 1.6},
        {"value": "min(y, 2)", "reached": "y < 2"},
        {"lower": "under", "upper": "under + 0.5"},
    ],
)
def test_known_parameters_are_recovered_from_intervals(observed):
    table = simulated(500)
    model = calib.fit(table.assign(under=np.floor(2 * table.y) / 2), terms=["1", "x"], **observed)
    assert (abs(model.parameters["mean"] - [1, 0.8, 0.3]) < 3 * model.parameters.sd).all()


@pytest.mark.exhaustive
@settings(max_examples=15)
@given(st.integers(0, 1000), st.floats(-8, 8), st.floats(-8, 8))
def test_units_and_row_order_change_nothing(seed, x_power, y_power):
    table = simulated(20, seed)
    other = table.assign(x=table.x * 10**x_power, y=table.y * 10**y_power).sample(frac=1, random_state=seed)
    first, second = (calib.fit(own, value="y", terms=["1", "x", "idle"]) for own in (table, other))
    assert first.summary()["dropped"] == second.summary()["dropped"]
    assert second.parameters["cov"].to_numpy() == pytest.approx(first.parameters["cov"].to_numpy(), rel=1e-6)


def test_keep_where_and_empty_cells():
    table = simulated()
    table.loc[3, "idle"] = np.nan
    model = calib.fit(table, value="y", terms=["1", "x", "idle"], keep=["idle"], where="x > 0.01")
    assert model.summary()["dropped"] == []
    assert model.summary()["n"] == ((table.x > 0.01) & table.idle.notna()).sum()
    beyond = model.predict({"x": [1.0, 5.0], "idle": [0, 0]})
    assert beyond.extrapolated.tolist() == [False, True]
    table.loc[0, "idle"] = np.nan
    assert said(
        calib.fit(table, value="y", terms=["1", "idle"], keep=["idle"]), "rows 1, 4: left out, because 'idle' is empty"
    )


@pytest.mark.slow
def test_checks_speak_only_when_something_is_wrong():
    table, keys = simulated(200), {"value": "y", "terms": ["1", "x"]}
    assert calib.fit(table, **keys).warnings == []
    noise = table.y - 1 - 0.8 * table.x
    assert said(calib.fit(table.assign(y=1 + table.x * (1 + noise)), **keys), "the errors grow")
    assert said(calib.fit(table.assign(y=table.x + np.exp(4 * noise)), **keys), "Non-normal")
    table = simulated(20)
    table.loc[7, ["x", "y"]] = 6, 0
    assert said(calib.fit(table, eliminate=False, **keys), "Influential specimens: the table, row 8")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"terms": ["1", "x", "2 * x"]}, "collinear"),
        ({"terms": ["1", "y"]}, "without error"),
        ({"terms": ["1", "x"], "where": "x > 1.9"}, "too few rows"),
        ({"terms": ["log(x - 1)"]}, "not finite"),
        ({"terms": ["xx"]}, "no column 'xx'"),
        ({"trasform": "log"}, "Did you mean 'transform'"),
        ({"transform": "logit"}, "between 0 and 1"),
        ({"terms": [f"x^{power}" for power in range(101)]}, "at most 100"),
        ({"draws": 10**9}, "draws"),
        ({"tolerance": 1e300}, "out of scale"),
    ],
)
def test_what_cannot_be_fitted_is_refused(keys, message):
    with pytest.raises(calib.InputError, match=message):
        calib.fit(simulated(), value="y", **keys)


def test_a_published_model_keeps_its_printed_moments():
    """Talachian et al., Table 1."""
    terms = {"drift": {"mean": -0.083, "cov": 0.241}, "rho^4": {"mean": 7.0, "cov": 0.318}}
    prior = {"terms": terms, "correlation": [[1, -0.64], [-0.64, 1]], "sigma": {"mean": 0.116, "cov": 0.204}}
    draws = calib.fit({"prior": prior, "draws": 100_000}).draws
    assert draws.mean().to_numpy() == pytest.approx([-0.083, 7.0, 0.116], rel=0.005)
    assert (draws.std() / draws.mean().abs()).to_numpy() == pytest.approx([0.241, 0.318, 0.204], rel=0.015)
    assert draws.corr().iloc[0, 1] == pytest.approx(-0.64, abs=0.01)


@pytest.mark.parametrize(
    ("column", "shown"), [("drift", "drift [%]"), ("drift [%]", "drift [%]"), ("drift (%)", "drift (%)")]
)
def test_a_unit_is_shown_once(column, shown):
    model = calib.fit(simulated().rename(columns={"y": column}), value=column, terms=["1", "x"], unit="%")
    assert f"{shown} = θ₁" in str(model)
