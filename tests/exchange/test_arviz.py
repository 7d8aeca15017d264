"""`Model.to_arviz` and `Model.to_pymc`, as their own libraries take them."""

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from scipy import stats

import calib

pytestmark = [pytest.mark.slow, pytest.mark.pymc, pytest.mark.filterwarnings("ignore")]

DRIFT = np.linspace(0.2, 3, 40)
TABLE = pd.DataFrame({"drift": DRIFT, "y": DRIFT * np.exp(np.random.default_rng(0).normal(0, 0.4, 40))})
KEYS = {"value": "y", "terms": ["1", "log(drift)"], "eliminate": False}


@pytest.fixture(scope="module")
def az():
    import matplotlib

    matplotlib.use("Agg")
    import arviz

    return arviz


def elpd(loo):
    return loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo


@pytest.mark.exhaustive
def test_loo_is_the_closed_form_and_compares_transforms(az):
    fits = {name: calib.fit(TABLE, transform=name, **KEYS).to_arviz() for name in ("log", "none", "boxcox")}
    x, t = np.column_stack([np.ones(40), np.log(DRIFT)]), np.log(TABLE.y.to_numpy())
    hat = np.diag(x @ np.linalg.pinv(x))
    residual = t - x @ np.linalg.lstsq(x, t)[0]
    scale = np.sqrt((residual @ residual - residual**2 / (1 - hat)) / 37 / (1 - hat))
    assert elpd(az.loo(fits["log"])) == pytest.approx(
        (stats.t.logpdf(residual / (1 - hat), 37, 0, scale) - t).sum(), abs=0.1
    )
    assert az.compare(fits).index[-1] == "none"


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize("name", ["wall_spalling", "wall_crack_length", "wall_spall_area", "masonry_survey"])
def test_summary_loo_and_plots_work_as_they_stand(az, name):
    import matplotlib.pyplot as plt

    model = calib.load(ROOT / f"fitted_models/{name}.nc")
    found = model.to_arviz()
    assert float(az.summary(found, var_names="sigma")["mean"].iloc[0]) == pytest.approx(
        model.draws.sigma.mean(), rel=0.03
    )
    assert np.isfinite(elpd(az.loo(found)))
    observed, replicated = (np.asarray(found[group]["y"]) for group in ("observed_data", "posterior_predictive"))
    assert np.median(replicated.mean(axis=-1)) == pytest.approx(observed.mean(), rel=0.15)
    az.plot_trace(found, var_names=["theta", "sigma"])
    (az.plot_ppc if hasattr(az, "plot_ppc") else az.plot_ppc_dist)(
        found, **({"num_pp_samples": 10} if hasattr(az, "plot_ppc") else {})
    )
    assert plt.get_fignums()
    plt.close("all")
    for group, levels in model.summary().get("effects", {}).items():
        assert list(found["posterior"][f"effect_{group}"][f"level_{group}"].values) == list(levels)


@pytest.mark.exhaustive
def test_the_pymc_model_has_its_data_and_can_be_extended(az):
    import pymc as pm

    model = calib.fit(TABLE, transform="log", **KEYS)
    with model.to_pymc() as extended:
        pm.Normal("one more reading of the slope", extended["theta"][1], 0.02, observed=1.3)
        found = pm.sample(1000, chains=2, nuts_sampler="nutpie", random_seed=0, progressbar=False)["posterior"]
    assert extended.rvs_to_values[extended["y"]].eval() == pytest.approx(np.log(TABLE.y))
    slope = np.linspace(0.5, 1.5, 2000)
    mean, sd = model.parameters.loc["log(drift)", ["mean", "sd"]]
    density = stats.t.pdf(slope, 38, mean, sd * np.sqrt(36 / 38)) * stats.norm.pdf(1.3, slope, 0.02)
    assert float(found["theta"].sel(term="log(drift)").mean()) == pytest.approx(
        np.average(slope, weights=density), abs=0.003
    )
