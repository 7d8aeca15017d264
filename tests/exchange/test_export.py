"""scripts/validation/exports.py has pelicun and OpenQuake themselves read the files."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calib

TABLE = pd.DataFrame(
    {"a": [3.1, 4.0, 5.2, 2.7, 6.3, 4.4, 3.8, 5.9], "load": [0.3, 0.2, 0.1, 0.35, 0.05, 0.15, 0.3, 0.1]}
)


def fitted(**keys):
    return calib.fit(TABLE, kind="fragility", value="a", eliminate=False, **keys)


def test_draws(tmp_path):
    model = fitted()
    model.export(tmp_path / "draws.csv")
    assert pd.read_csv(tmp_path / "draws.csv")[["1", "sigma"]].to_numpy() == pytest.approx(model.draws.to_numpy())


@pytest.mark.slow
def test_pelicun_gets_the_predictive_curve_in_its_units_at_the_covariates(cli):
    keys = {"kind": "fragility", "value": "a", "demand_type": "PID", "unit": "%", "terms": ["load"], "eliminate": False}
    load = np.linspace(0, 0.5, 40)
    model = calib.fit(data={"load": load, "a": np.exp(np.random.default_rng(0).normal(1.8 - 2 * load, 0.3))}, **keys)
    model.save("m.nc")
    assert "--at" in cli("export", "m.nc", "--to", "pelicun", "-o", "f.csv").err
    assert cli("export", "m.nc", "--to", "pelicun", "--at", "load=0.3", "-o", "f.csv").code == 0
    row = pd.read_csv("f.csv").iloc[0]
    theirs = stats.lognorm.cdf([0.025, 0.033, 0.04], row["LS1-Theta_1"], scale=row["LS1-Theta_0"])
    assert theirs == pytest.approx(model.predict({"demand": [2.5, 3.3, 4], "load": 0.3}).probability, abs=0.01)
    assert "Extrapolation" in cli("export", "m.nc", "--to", "pelicun", "--at", "load=0.9", "-o", "f.csv").err


def test_an_export_says_when_no_lognormal_is_close_to_the_predictive_curve(tmp_path):
    model = fitted(demand_type="PID", unit="%", terms=["load"])
    with pytest.warns(calib.CalibWarning, match="longer tails"):
        model.export(tmp_path / "f.csv", "pelicun", at={"load": 0.3})


def test_openquake_gets_arithmetic_moments_and_text_as_text(tmp_path):
    model = fitted(demand_type="SA(0.3)", unit="m/s2", name="<b>&wall")
    model.export(tmp_path / "f.xml", "openquake")
    root = ElementTree.parse(tmp_path / "f.xml")
    state = model.summary()["states"][0]
    curve = stats.lognorm(state["beta_total"], scale=state["predictive_median"] / 9.80665)
    given = root.find(".//{*}params").attrib
    assert np.array([given["mean"], given["stddev"]], float) == pytest.approx([curve.mean(), curve.std()])
    assert root.find(".//{*}imls").get("imt") == "SA(0.3)"
    assert root.find(".//{*}description").text.startswith("<b>&wall")
