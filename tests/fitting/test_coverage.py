"""Do the intervals hold what they claim? The scripts that these tests share run the same checks at full size."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import tomli_w
from buildings import building, cracks
from conftest import ROOT, WALLS, reference, said, ungrouped_spalling
from scipy import stats

import calib
from scripts.benchmarks.groups import CRACK
from scripts.validation.calibration import CASES, evenness, replicate
from scripts.validation.coverage import band_on_annual_loss, small_sample, true_annual_loss


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize(("kind", "sampler"), CASES)
def test_simulation_based_calibration(kind, sampler):
    ranks = np.array([replicate(kind, sampler, seed)[0] for seed in range(60 if (kind, sampler) in CASES[:8] else 20)])
    assert evenness(ranks) > 0.01 / len(CASES)
    assert stats.binomtest(int((abs(ranks - 0.5) < 0.45).sum()), ranks.size, 0.9).pvalue > 0.01 / len(CASES)


@pytest.mark.exhaustive
def test_the_band_on_annual_loss_holds_the_truth():
    truth = true_annual_loss()
    assert sum(low < truth < high for low, high in map(band_on_annual_loss, range(10))) >= 7


def table_of(rows, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(rows, 3)), columns=list("abc")).assign(lab=np.arange(rows) % 5)
    return table.assign(y=np.exp(1 + table.a + 0.2 * table.b + rng.normal(0, 0.5, rows)))


SPEC = {"transform": "log", "terms": ["1", "a", "b", "c"], "keep": ["1"], "observed": {"value": "y"}}


def test_averaging_against_fitting_every_set():
    table = table_of(20)
    sets = [[name for name, used in zip("abc", mask, strict=True) if used] for mask in np.ndindex(2, 2, 2)]
    fits = [sm.OLS(np.log(table.y), table[own].assign(const=1.0)).fit() for own in sets]
    weight = np.exp([-fit.bic / 2 for fit in fits])
    model = calib.fit(SPEC, table, average=True, draws=40_000)
    for name in "abc":
        inclusion = np.average([name in own for own in sets], weights=weight)
        assert model.summary()["inclusion"][name] == pytest.approx(inclusion, abs=0.01)
        mean = np.average([fit.params.get(name, 0) for fit in fits], weights=weight)
        assert model.parameters["mean"][name] == pytest.approx(mean, abs=0.005)


@pytest.mark.exhaustive
def test_averaging_covers_better_than_elimination():
    (_, eliminated, _), (_, averaged, _), _ = np.mean([small_sample(15, seed) for seed in range(25)], axis=0)
    assert averaged > eliminated


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize("keys", [{}, {"floor": 1.0}, {"group": "lab"}])
def test_an_averaged_model_is_an_ordinary_model(tmp_path, keys):
    table = table_of(30)
    calib.fit(SPEC, table[:25], average=True, **keys).save(tmp_path / "m.nc")
    assert calib.load(tmp_path / "m.nc").update(table[25:]).summary()["sets"] > 1
    component = cracks(tmp_path / "m.nc", inputs={"a": "10 * PID", "b": 0, "c": 0})
    simulated, moments = (
        calib.assess_building(building(component, replacement_cost=1e4), method=m) for m in ("simulation", "moments")
    )
    assert simulated["intensities"][0]["mean"] == pytest.approx(moments["intensities"][0]["mean"], rel=0.02)


def test_validation_against_the_closed_form():
    table = table_of(40)
    found = calib.validate(SPEC | {"eliminate": False}, data=table, leave_out="lab")["specs"][0]
    scores, inside = [], []
    for lab in range(5):
        train, test = table[table.lab != lab], table[table.lab == lab]
        fit = sm.OLS(np.log(train.y), train[list("abc")].assign(const=1.0)).fit()
        new = fit.get_prediction(test[list("abc")].assign(const=1.0))
        predictive = stats.t(fit.df_resid, new.predicted_mean, new.se_obs)
        scores += list(predictive.logpdf(np.log(test.y)) - np.log(test.y))
        inside += list(abs(predictive.cdf(np.log(test.y)) - 0.5) < 0.45)
    assert found["score"] == pytest.approx(np.mean(scores), abs=0.01)
    assert found["coverage_90"] == pytest.approx(np.mean(inside), abs=1.01 / 40)


@pytest.mark.slow
def test_validation_repeats_the_elimination_and_prefers_the_right_transform():
    result = calib.validate(SPEC, SPEC | {"transform": "none"}, data=table_of(30))
    right, wrong = result["specs"]
    assert (result["leave_out"], result["folds"]) == (None, 10)
    assert right["kept"]["a"] == 1 and 0 < right["kept"]["b"] + right["kept"]["c"] < 2
    assert right["difference"] == 0 > wrong["difference"] + 2 * wrong["difference_error"]
    other = SPEC | {"observed": {"value": "2 * y"}}
    assert said(calib.validate(SPEC, other, data=table_of(30)), "cannot be compared")


def test_a_fold_that_cannot_be_fitted_is_reported():
    table = table_of(30).assign(c=lambda own: own.lab == 0)
    assert said(calib.validate(SPEC, data=table, leave_out="lab"), "NOT SCORED: without 0")


@pytest.mark.exhaustive
def test_the_wall_spec_covers_left_out_programmes_and_an_ungrouped_one_does_not(cli):
    spec = ROOT / "observations/wall_crack_length.toml"
    with open("ungrouped.toml", "w") as file:
        file.write(spec.read_text().replace("\ngroup", "\n# group"))
    with open("logarithmic.toml", "w") as file:
        file.write(tomli_w.dumps(CRACK))
    result = cli("validate", spec, "ungrouped.toml", "logarithmic.toml", "--data", WALLS, "--json").json
    grouped, ungrouped, logarithmic = result["specs"]
    assert grouped["score"] >= logarithmic["score"]
    assert (result["leave_out"], result["folds"]) == ("program", 13)
    assert ungrouped["coverage_90"] < 0.85 <= grouped["coverage_90"] <= 0.95


@pytest.mark.slow
def test_the_column_spec_covers_left_out_programmes():
    result = calib.validate(
        ROOT / "examples/column_drift_capacity.toml", data=reference("columns/aci369_rectangular.csv")
    )
    assert 0.85 <= result["specs"][0]["coverage_90"] <= 0.95


@pytest.mark.slow
def test_an_inspection_log_is_left_out_by_specimen():
    result = calib.validate(ungrouped_spalling())
    assert (result["leave_out"], result["specs"][0]["n"]) == ("specimen", 72)
