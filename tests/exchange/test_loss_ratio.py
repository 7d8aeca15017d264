"""A model of a loss ratio as a vulnerability function and as a loss function. The tables are simulated."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import calib

KEYS = {"value": "loss", "floor": 0, "ceiling": 1, "transform": "sqrt", "terms": ["1", "log(pga)", "old"]}
TYPED = {"demand_type": "PGA", "units": {"pga": "g"}, "eliminate": False}


def losses(rows=150):
    rng = np.random.default_rng(0)
    pga, old = np.exp(rng.uniform(-3, 0.7, rows)), rng.random(rows) < 0.5
    root = 0.8 + 0.35 * np.log(pga) + 0.1 * old + 0.2 * rng.normal(size=rows)
    return pd.DataFrame({"pga": pga, "old": old, "loss": np.clip(root, 0, 1) ** 2})


@pytest.fixture(scope="module")
def model():
    return calib.fit(losses(), name="homes", **KEYS, **TYPED)


def read_xml(path):
    found = {own.tag.split("}")[1]: own for own in ElementTree.parse(path).iter()}
    return [np.array(found[tag].text.split(), dtype=float) for tag in ("imls", "meanLRs", "covLRs")]


@pytest.mark.slow
def test_the_function_has_the_mean_and_scatter_of_simulated_losses(model, tmp_path):
    model.export(tmp_path / "v.xml", "openquake", over="pga", at={"old": "true"}, branches=True)
    im, mean, cov = read_xml(tmp_path / "v.xml")
    normals = np.random.default_rng(0).standard_normal((400_000, len(model.variables)))
    for pga in (0.17, 0.5, 1.3):
        y = model.evaluate(normals, {"pga": pga, "old": 1})
        assert np.interp(pga, im, mean) == pytest.approx(y.mean(), rel=0.006)
        assert np.interp(pga, im, cov) == pytest.approx(y.std() / y.mean(), rel=0.01)
    branches = pd.read_csv(tmp_path / "v_branches.csv")
    means = np.array([read_xml(tmp_path / name)[1] for name in branches.file])
    assert branches.weight @ means == pytest.approx(mean, rel=1e-4)
    assert (np.diff(means[:, len(im) // 2]) > 0).all()
    between = np.linspace(0, im[-1], 20_000)[1:]
    assert (np.interp(between, im, cov) ** 2 < 1 / np.interp(between, im, mean) - 1).all()


@pytest.mark.exhaustive
def test_other_units_give_the_same_file(model, tmp_path):
    table = losses().assign(pga=losses().pga * 980.665, loss=losses().loss * 100)
    other = calib.fit(table, **KEYS | TYPED | {"ceiling": 100, "unit": "%", "units": {"pga": "cm/s2"}})
    for name, own in (("a.xml", model), ("b.xml", other)):
        own.export(tmp_path / name, "openquake", over="pga", at={"old": 0})
    ours, theirs = (np.interp([0.2, 1], *read_xml(tmp_path / name)[:2]) for name in ("a.xml", "b.xml"))
    assert ours == pytest.approx(theirs, rel=0.004)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.xml", "b.xml"]


@pytest.mark.slow
def test_a_loss_function_gives_the_loss_of_the_model_itself(model, tmp_path):
    model.export(tmp_path / "f.csv", "pelicun", over="pga", at={"old": 1})
    inventory = pd.DataFrame({"ID": ["homes"], "Units": "ea", "Location": 1, "Direction": 1, "Theta_0": 1})
    building = {"replacement_cost": 1e5, "demands": {"im": [0.03, 0.4, 3], "PGA": {"a": 1, "b": 1, "beta": 0.3}}}
    uses = (
        {"inventory": {"file": inventory, "libraries": [str(tmp_path / "f.csv")]}},
        {"component": {"model": model, "inputs": {"pga": "PGA", "old": 1}, "unit_cost": 1e5}},
    )
    ours, theirs = (
        calib.assess_building(building | use, method="moments").table("intensities")["mean"] for use in uses
    )
    assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), rel=0.01)


def test_a_building_of_another_intensity_is_refused(model):
    home = {"model": model, "inputs": {"pga": "im", "old": 1}, "unit_cost": 1}
    with pytest.raises(calib.InputError, match="is PGA, but im_name is SA"):
        calib.assess_building(
            {"replacement_cost": 1, "im_name": "SA(1.0)", "demands": {"im": [0.2]}, "component": home}
        )


@pytest.mark.exhaustive
def test_a_depth_of_water_goes_out_under_a_name_that_openquake_has(tmp_path):
    flood = calib.fit(losses(), **KEYS | TYPED | {"demand_type": "PIH", "units": {"pga": "ft"}})
    with pytest.warns(calib.CalibWarning, match="calls it LSD"):
        flood.export(tmp_path / "v.xml", "openquake", over="pga", at={"old": 0})
    assert read_xml(tmp_path / "v.xml")[0][-1] == pytest.approx(0.3048 * losses().pga.max())


@pytest.mark.parametrize(
    "keys, export, message",
    [
        ({}, {"over": None}, "name its intensity, as in --over pga"),
        ({}, {"over": "pgv"}, "has no input 'pgv'"),
        ({}, {"over": "old"}, "does not say what 'old' is"),
        ({}, {"at": {}}, "needs a value for old"),
        ({"value": "1e5 * loss", "ceiling": None}, {}, "is not a loss ratio"),
    ],
)
def test_what_cannot_be_a_vulnerability_is_refused(keys, export, message, tmp_path):
    with pytest.raises(calib.InputError, match=message):
        calib.fit(losses(), **KEYS | TYPED | keys).export(
            tmp_path / "v.xml", "openquake", **{"over": "pga", "at": {"old": 0}} | export
        )
    assert not list(tmp_path.iterdir())
