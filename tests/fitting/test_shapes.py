"""Box-Cox, scatter terms, constants, constraints, categories and known levels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from buildings import HAZARD, building
from cases import tests
from conftest import WALLS, said
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import calib

SATURATING = {"terms": ["1", "1 - exp(-drift / d0)"], "constants": {"d0": {"median": 0.5, "beta": 1}}}
EVERYTHING = SATURATING | {
    "terms": [*SATURATING["terms"], "loading", "idle"],
    "transform": "boxcox",
    "scatter": "log(drift)",
    "increasing": "drift",
    "group": "lab",
    "observed": {"value": "y"},
}


def fit(table, **keys):
    return calib.fit(table, **{"value": "y", "eliminate": False} | keys)


def log_marginal(x, y, weight=1.0):
    """Of a linear model under p(θ, σ) ∝ 1/σ, and the log determinant that is part of it."""
    root = np.sqrt(weight * np.ones(len(y)))
    determinant = np.linalg.slogdet((x.T * root**2) @ x)[1]
    squares = np.linalg.lstsq(x * root[:, None], y * root)[1][0]
    return np.log(root).sum() - (len(y) - x.shape[1]) / 2 * np.log(squares) - determinant / 2, determinant


def assert_matches_the_grid(draws, grid, log_p):
    p = np.exp(log_p - np.max(log_p))
    mean = np.average(grid, weights=p)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=p))
    assert [draws.mean(), draws.std()] == pytest.approx([mean, sd], abs=0.05 * sd)


def test_the_power_against_a_grid():
    table, grid = tests(40), np.linspace(0.0025, 0.9975, 200)
    x, y = np.column_stack([np.ones(40), np.log(table.drift)]), table.y.to_numpy() / stats.gmean(table.y)
    draws = fit(table, terms=["1", "log(drift)"], transform="boxcox").draws["lambda"]
    assert_matches_the_grid(draws, grid, [log_marginal(x, special.boxcox(y, power))[0] for power in grid])


@pytest.mark.slow
def test_scatter_against_a_grid():
    table, grid = tests(60), np.linspace(-2, 2, 400)
    g = np.log(table.drift.to_numpy())
    x, y, g = np.column_stack([np.ones(60), g]), np.sqrt(table.y.to_numpy()), g - g.mean()
    log_p = [log_marginal(x, y, np.exp(-2 * gamma * g))[0] - (gamma * g.std()) ** 2 / 2 for gamma in grid]
    model = fit(table, terms=["1", "log(drift)"], transform="sqrt", scatter="log(drift)")
    assert_matches_the_grid(model.draws["scatter[log(drift)]"], grid, log_p)


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize(
    ("prior", "density"),
    [
        ({"median": 0.5, "beta": 0.3}, stats.lognorm(0.3, scale=0.5)),
        ({"mean": 1, "sd": 0.1}, stats.norm(1, 0.1)),
        ({"lower": 0.7, "upper": 3}, stats.uniform(0.7, 2.3)),
    ],
)
def test_a_constant_against_a_grid(prior, density):
    table, grid, log_p = tests(40), np.linspace(0.201, 3.199, 1500), []
    for d0 in grid:
        marginal, determinant = log_marginal(
            np.column_stack([np.ones(40), -np.expm1(-table.drift / d0)]), np.sqrt(table.y)
        )
        log_p.append(marginal + determinant / 2 + density.logpdf(d0))
    model = fit(table, transform="sqrt", **SATURATING | {"constants": {"d0": prior}})
    assert_matches_the_grid(model.draws["d0"], grid, log_p)


@pytest.mark.slow
def test_a_threshold_is_found_though_its_prior_reaches_past_the_data():
    table = tests(150).assign(
        y=lambda own: np.maximum(own.drift - 1.5, 0) + np.random.default_rng(1).normal(0, 0.1, 150)
    )
    found = fit(table, terms=["max(drift - start, 0)"], constants={"start": {"lower": 0, "upper": 10}}).parameters
    assert abs(found["mean"].start - 1.5) < 3 * found.sd.start < 0.15


def test_a_fixed_power_of_a_half_is_the_square_root():
    new, keys = {"drift": [0.3, 3]}, {"terms": ["1", "log(drift)"]}
    ours, theirs = fit(tests(), transform="boxcox", power=0.5, **keys), fit(tests(), transform="sqrt", **keys)
    assert ours.predict(new).to_numpy(float) == pytest.approx(theirs.predict(new).to_numpy(float))


@pytest.mark.slow
@settings(max_examples=3)
@given(st.floats(-6, 6), st.integers(0, 99))
def test_box_cox_does_not_depend_on_the_unit_or_the_order_of_rows(exponent, seed):
    table, keys = (
        tests(40),
        {"terms": ["1", "log(drift)"], "transform": "boxcox", "draws": 2000, "sampler": "metropolis"},
    )
    first, second = (
        fit(table, **keys),
        fit(table.assign(y=table.y * 10**exponent).sample(frac=1, random_state=seed), **keys),
    )
    assert second.parameters["mean"].to_numpy() == pytest.approx(first.parameters["mean"].to_numpy(), rel=1e-5)


@pytest.mark.slow
def test_a_constraint_against_rejection_of_the_exact_posterior():
    table, terms = tests(30).assign(y=lambda own: np.log(own.y)), ["1", "log(drift)", "drift"]
    free = fit(table, terms=terms, draws=200_000).draws
    allowed = free[
        np.min([free["log(drift)"] / x + free["drift"] for x in (table.drift.min(), table.drift.max())], axis=0) >= 0
    ]
    model = fit(table, terms=terms, increasing="drift")
    assert 0.002 < len(allowed) / len(free) < 0.8
    assert model.summary()["constraint_cut"] == pytest.approx(1 - len(allowed) / len(free), abs=0.03)
    assert (abs(model.parameters["mean"] - allowed.mean()) < 0.1 * allowed.std()).all()
    mirrored = fit(table.assign(y=-table.y), terms=terms, decreasing="drift").parameters
    assert (abs(mirrored["mean"][:3] + allowed.mean()[:3]) < 0.1 * allowed.std()[:3]).all()


@pytest.mark.slow
def test_a_falling_median_is_reported_unless_it_is_ruled_out():
    keys = {"value": "crack_length_ratio", "transform": "log", "terms": ["1", "log(drift_pct)", "drift_pct", "fc_mpa"]}
    free, held = fit(WALLS, **keys), fit(WALLS, increasing="drift_pct", **keys)
    assert said(free, "The median falls as 'drift_pct' grows") and not said(free, "falls as 'fc_mpa'")
    assert not said(held, "The median falls") and said(held, "of the free posterior")
    x = np.linspace(0.05, 4, 500)[:, None]
    assert (
        np.diff(
            np.log(x) * held.draws["log(drift_pct)"].to_numpy() + x * held.draws["drift_pct"].to_numpy(), axis=0
        ).min()
        >= 0
    )
    for model, falls in ((free, True), (held, False)):
        wall = {"model": model, "inputs": {"drift_pct": "100 * PID", "fc_mpa": 30}, "unit_cost": 1}
        assert (
            said(calib.assess_building(building(wall, im=[0.2, 2]), method="moments"), "falls as the demand") == falls
        )


@pytest.mark.slow
def test_a_constraint_holds_for_every_value_of_the_other_inputs():
    table = tests(80).assign(x=np.linspace(-1, 1, 80))
    table["y"] = table.drift * (0.5 + table.x) + np.random.default_rng(0).normal(0, 0.5, 80)
    draws = fit(table, terms=["1", "drift", "drift * x"], increasing="drift").draws
    assert (draws["drift"] >= abs(draws["drift * x"])).all()


@pytest.mark.slow
def test_categories_against_statsmodels_and_dropped_whole():
    table = tests().assign(y=lambda own: np.sqrt(own.y))
    model = calib.fit(table, value="y", terms=["1", "log(drift)", "loading", "idle", "C(inspector)"])
    assert sorted(model.summary()["dropped"]) == ["C(inspector)", "idle"]
    theirs = smf.ols("y ~ loading + np.log(drift)", table).fit()
    ours = model.parameters["mean"][["1", "loading[monotonic]", "loading[shake table]", "log(drift)"]]
    assert ours.to_numpy() == pytest.approx(theirs.params.to_numpy())
    levels = fit(table, terms=["C(inspector)"]).parameters["mean"]
    assert levels[[f"C(inspector)[{at}]" for at in range(5)]].to_numpy() == pytest.approx(
        table.groupby("inspector").y.mean()
    )


@pytest.mark.slow
def test_a_level_that_the_model_lacks_is_never_taken_for_another():
    model = fit(tests(), terms=["1", "drift", "loading"])
    with pytest.warns(calib.CalibWarning, match="row 2: no prediction"):
        assert model.predict({"drift": 1, "loading": ["CYCLIC", "blast"]}).q50.isna().tolist() == [False, True]
    with pytest.raises(calib.InputError, match="not as 'blast'"):
        calib.assess_building(
            building({"model": model, "inputs": {"drift": "100 * PID", "loading": "blast"}, "unit_cost": 1})
        )
    updated = model.update(tests(10, 1).assign(loading="blast")).parameters.index
    assert "loading[blast]" in updated
    assert "loading[cyclic]" not in updated  # the baseline stays, so the old coefficients keep their meaning


@pytest.mark.parametrize("cells", [["35 MPaa", "40 MPaa"], ["3O", "35"]])
def test_mistyped_numbers_are_no_category(cells):
    with pytest.raises(calib.InputError, match="is not a number"):
        fit(tests().assign(fc=np.resize(cells, 120)), terms=["1", "fc"])


@pytest.fixture(scope="module")
def everything():
    return calib.fit(EVERYTHING, tests(240))


@pytest.mark.slow
def test_every_feature_at_once_recovers_the_truth(everything):
    found = everything.parameters.loc[["d0", "lambda", "scatter[log(drift)]"]]
    assert everything.summary()["dropped"] == ["idle"]
    assert (abs(found["mean"] - [0.8, 0.5, -0.4]) < 3 * found.sd).all()


def simulated(model, drift, effect=None, repeats=40):
    """Brute force from the draws, for a cyclic test."""
    draws, rng, table = model.draws, np.random.default_rng(0), tests(240)
    g = np.log(np.clip(drift, table.drift.min(), table.drift.max())) - np.log(table.drift).mean()
    shape = (repeats, len(draws))
    t = (draws["1"] - draws["1 - exp(-drift / d0)"] * np.expm1(-drift / draws.d0)).to_numpy()
    t = t + (draws.sigma * np.exp(draws["scatter[log(drift)]"] * g)).to_numpy() * rng.normal(size=shape)
    t = t + (draws["tau[lab]"].to_numpy() * rng.normal(size=shape) if effect is None else effect)
    return stats.gmean(table.y) * np.nan_to_num(special.inv_boxcox(t, draws["lambda"].to_numpy()))


@pytest.mark.parametrize("drift", [0.01, 0.3, 3.0])
@pytest.mark.slow
def test_predictions_against_brute_force(everything, drift):
    ours = everything.predict({"drift": [drift], "loading": "cyclic"})[["q05", "q50", "q95"]].to_numpy()[0]
    assert ours == pytest.approx(np.quantile(simulated(everything, drift), (0.05, 0.5, 0.95)), rel=0.01, abs=0.01)


@pytest.mark.exhaustive
def test_a_known_level_takes_its_own_effect(everything, cli):
    everything.save("m.nc")
    pd.DataFrame({"drift": 2, "loading": "cyclic", "lab": [3, 99]}).to_csv("new.csv", index=False)
    run = cli("predict", "m.nc", "new.csv", "--known-levels", "--json")
    known, new = ([row[key] for key in ("q05", "q50", "q95")] for row in run.json["rows"])
    effect = everything._fitted.effects[0].draws[:, 3]
    assert known == pytest.approx(np.quantile(simulated(everything, 2.0, effect), (0.05, 0.5, 0.95)), rel=0.005)
    assert new[0] == pytest.approx(cli("predict", "m.nc", "new.csv", "--json").json["rows"][0]["q05"])
    assert "row 3: the model does not know this 'lab'" in run.err
    assert "effects_1.svg" in [path.name for path in everything.report("page").parent.iterdir()]


@pytest.mark.slow
def test_a_known_specimen_implies_its_programme_and_a_namesake_elsewhere_is_new(walls):
    model = fit(walls, value="crack_length_ratio", transform="sqrt", group=["program", "specimen"])
    own, other = walls.program[0], walls.program.iloc[-1]
    rows = {"program": [own, "", other, other], "specimen": [walls.specimen[0]] * 3 + [""]}
    both, implied, namesake, programme = model.predict(rows, known_levels=True).q95
    assert both == implied != namesake == programme


@pytest.mark.slow
def test_an_update_equals_a_fit_to_all_rows(tmp_path):
    table, spec = tests(80), EVERYTHING | {"eliminate": False, "draws": 4000}
    calib.fit(spec, table[:60]).save(tmp_path / "m.nc")
    updated = calib.load(tmp_path / "m.nc").update(table[60:])
    assert updated.parameters.to_numpy() == pytest.approx(calib.fit(spec, table).parameters.to_numpy(), rel=1e-6)
    assert not said(updated, "disagree")


@pytest.mark.slow
def test_a_constant_goes_with_its_term_and_can_come_back():
    spec = {"terms": ["1", "drift", "exp(-x / c)"], "keep": "1", "constants": {"c": {"median": 1, "beta": 0.3}}}
    rng = np.random.default_rng(0)
    old, new = (tests(rows, rows).assign(x=rng.uniform(0, reach, rows)) for rows, reach in ((60, 0.2), (61, 4)))
    old, new = (own.assign(y=own.drift + 0.7 * np.exp(-own.x) + rng.normal(0, 0.2, len(own))) for own in (old, new))
    model = calib.fit(spec, old, value="y")
    assert list(model.parameters.index) == ["1", "drift", "sigma"]
    assert "c" in model.update(new, reselect=True).parameters.index


@pytest.mark.exhaustive
def test_every_loss_method_and_the_plan_take_every_feature(everything):
    wall = {"model": everything, "inputs": {"drift": "100 * PID", "loading": "cyclic"}, "unit_cost": 10}
    truth = 10 * simulated(everything, 1.0, repeats=400).mean(axis=0)
    for method, tolerance in (("simulation", 0.01), ("moments", 0.01), ("form", 0.03)):
        row = calib.assess_building(building(wall, beta=0), method=method)["intensities"][0]
        assert row["mean"] == pytest.approx(truth.mean(), rel=tolerance)
        assert row["sd_epistemic"] == pytest.approx(truth.std(), rel=0.1), method
        assert row["sd"] == pytest.approx(10 * simulated(everything, 1.0, repeats=100).std(), rel=0.05), method
    assert 0 < calib.plan_tests(building(wall, im=[0.2, 0.5], hazard=HAZARD), 10)["models"][0]["narrowing"] < 0.5


@pytest.mark.slow
def test_a_fragility_takes_scatter_constants_and_categories():
    rng, table = np.random.default_rng(0), tests(300)
    beta = np.where(table.loading == "cyclic", 0.2, 0.5)
    table["y"] = np.exp(-np.exp(-table.drift / 1.0) + beta * rng.normal(size=300))
    keys = {"terms": ["exp(-drift / c)"], "constants": {"c": {"median": 1, "beta": 0.5}}, "scatter": "loading"}
    model = fit(table, kind="fragility", **keys)
    found = model.predict({"drift": 2, "loading": ["cyclic", "monotonic"]})
    assert np.log(found.q95 / found.q05).to_numpy() / 3.29 == pytest.approx([0.2, 0.5], rel=0.15)
    assert model.summary()["states"][0]["median"]["q50"] == pytest.approx(
        np.exp(-np.exp(-table.drift).mean()), rel=0.06
    )
    assert "data:image/png" in model._repr_html_()


@pytest.mark.slow
def test_a_failed_check_names_the_lines_that_mend_it_and_validation_agrees():
    table = tests(240).assign(y=lambda own: np.random.default_rng(0).normal(2 + own.drift, 0.2 * own.drift**-0.5) ** 2)
    spec = {"terms": ["1", "drift", "log(drift)"], "transform": "log", "eliminate": False, "observed": {"value": "y"}}
    model = calib.fit(spec, table)
    remedy = model.summary()["remedy"]
    assert remedy["lines"] == ['transform = "boxcox"', 'scatter = ["log(drift)"]'] and said(model, remedy["lines"][1])
    plain, mended = calib.validate(spec, spec | {"transform": "boxcox", "scatter": "log(drift)"}, data=table)["specs"]
    assert mended["score"] - plain["score"] == pytest.approx(remedy["gain"] / 240, abs=0.04)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"power": 0.5}, "that of Box-Cox"),
        ({"transform": "boxcox", "value": "max(y - 9, 0)"}, "set floor = 0"),
        ({"transform": "boxcox", "value": "y - 9"}, "zero or more"),
        ({"transform": "boxcox", "prior": {"sigma": {"mean": 1, "cov": 0.2}}}, "belong to one power"),
        ({"scatter": "1"}, "sigma is its constant"),
        ({"scatter": "0 * drift"}, "the same in every row"),
        (SATURATING | {"scatter": "drift / d0"}, "holds a constant"),
        ({"constants": {"d0": {"median": 1, "beta": 1}}}, "neither a term"),
        ({"constants": {"drift": {"median": 1, "beta": 1}}}, "a column of this name"),
        ({"constants": {"d0": {"median": 1}}}, "a median with beta"),
        ({"increasing": "drfit"}, "Did you mean 'drift'"),
        ({"increasing": "drift", "decreasing": "drift"}, "twice"),
        ({"terms": ["1"], "deterministic": "-drift", "increasing": "drift"}, "no coefficients keep"),
        ({"terms": ["1", "C(drift)"]}, "past the limit of 50"),
        ({"terms": ["1", "C(2 * lab)"]}, "one column"),
        ({"scatter": "drift", "sampler": "exact"}, "no parameter but"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(keys, message):
    with pytest.raises(calib.InputError, match=message):
        fit(tests(), **{"terms": ["1", "drift"]} | keys)
