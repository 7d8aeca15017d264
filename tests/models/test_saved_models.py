import errno
import os
import shutil

import h5py
import numpy as np
import pytest
from buildings import building
from conftest import ROOT, reference

import calib

VERSION_1 = ROOT / "tests/saved/version_1.nc"


@pytest.mark.slow
def test_format_version_1_opens_whole():
    model = calib.load(VERSION_1)
    assert model.summary()["n"] == 12
    assert list(model.draws) == ["1[cracked]", "1[crushed]", "load", "sigma", "tau[lab]", "state_correlation"]
    assert model.draws.mean().to_numpy() == pytest.approx(model.parameters["mean"].to_numpy())
    assert model.predict({"load": [0.2]}).q50[0] == pytest.approx(0.73698, rel=1e-4)
    assert model.update({"cracked": [0.9], "crushed": [2.1], "load": [0.2], "lab": ["new"]}).summary()["n"] == 13
    assert "cracked" in model._repr_html_()


@pytest.mark.slow
def test_format_version_2_opens_whole():
    model = calib.load(ROOT / "tests/saved/version_2.nc")
    assert list(model.draws) == [
        *("1", "1 - exp(-drift / d0)", "loading[monotonic]", "loading[shake table]"),
        *("d0", "lambda", "sigma", "scatter[log(drift)]", "tau[lab]"),
    ]
    assert model.draws.mean().to_numpy() == pytest.approx(model.parameters["mean"].to_numpy())
    row = {"drift": [1.0], "loading": "monotonic", "lab": 3}
    assert model.predict(row).q95[0] == pytest.approx(11.47004, rel=1e-4)
    assert model.predict(row, known_levels=True).q95[0] == pytest.approx(9.32588, rel=1e-4)
    assert model.update(row | {"y": 6.0}).summary()["n"] == 41
    assert "loading" in model._repr_html_()


@pytest.mark.slow
def test_format_version_3_opens_whole():
    model = calib.load(ROOT / "tests/saved/version_3.nc")
    assert list(model.draws) == ["1", "log(drift)", "sigma", "tau[lab]", "tau[specimen]"]
    assert model.predict({"drift": [1.0]}).q95[0] == pytest.approx(2.13045, rel=1e-4)
    assert {"empty_cell", "nested_groups"} <= {notice["kind"] for notice in model.summary()["notices"]}
    updated = model.update({"drift": [1.0], "y": [1.0], "lab": [9], "specimen": [0]})
    assert (updated.summary()["n"], len(updated._fitted.left_out)) == (30, 1)
    assert "log(drift)" in model._repr_html_()


@pytest.mark.slow
def test_format_version_4_opens_whole():
    model = calib.load(ROOT / "tests/saved/version_4.nc")
    assert list(model.draws) == ["1", "d0", "sigma"]
    row = model.predict({"pga": [0.8]})
    assert [row["mean"][0], row.probability_ceiling[0]] == pytest.approx([0.835556, 0.440080], rel=1e-4)
    assert model.update({"pga": [1.0], "loss": [1.0]}).summary()["n"] == 41
    assert "d0" in model._repr_html_()


@pytest.mark.slow
def test_version_1_gets_its_group_effects_by_a_refit():
    model = calib.load(VERSION_1)
    with pytest.warns(calib.CalibWarning, match="fitted again"):
        known = model.predict({"load": [0.2], "lab": model._fitted.records.columns["lab"][:1]}, known_levels=True)
    new = model.predict({"load": [0.2]})
    assert known.q95[0] / known.q05[0] < new.q95[0] / new.q05[0]


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize(
    "name",
    ["averaged", "column_spall_area", "damage_factor", "masonry_survey", "updated", "wall_spall_area", "wall_spalling"],
)
def test_files_of_the_first_release_predict_update_and_feed_a_loss_run(name):
    model = calib.load(reference(f"../saved/version_1/{name}.nc"))
    fitted = model._fitted
    inputs = {key: float(np.mean(fitted.ranges[key])) for key in fitted.equation.inputs}
    assert np.isfinite(model.predict({"any": [0]} | inputs).q95).all()
    prices = (
        {"demand": "100 * PID", "costs": [1] * len(fitted.equation.states)} if fitted.is_fragility else {"unit_cost": 1}
    )
    assert calib.assess_building(building({"model": model, "inputs": inputs, **prices}))["intensities"][0]["mean"] > 0
    rows = {key: values[:3] for key, values in fitted.records.columns.items()} or {
        "drift": [2],
        "spall_area_ratio": [0.1],
    }
    updated = model.update(rows, force=True)
    assert updated.summary()["n"] > model.summary()["n"]
    assert abs(updated.parameters["mean"].sigma - model.parameters["mean"].sigma) < model.parameters.sd.sigma


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wall_crack_length", "wall_spall_area"])
def test_the_wall_models_rise_with_drift_in_every_draw(name):
    model = calib.load(ROOT / f"fitted_models/{name}.nc")
    draws, drift = model.draws, np.linspace(0.05, 4, 200)[:, None]
    if "d0" in draws:
        median = -np.expm1(-drift / draws.d0.to_numpy())
    else:
        median = draws["log(drift_pct)"].to_numpy() * np.log(drift) + draws["drift_pct"].to_numpy() * drift
    assert np.diff(median, axis=0).min() >= 0
    assert model.summary()["checks"]["unequal_scatter_p"] > 0.01


@pytest.mark.slow
@pytest.mark.pymc
@pytest.mark.filterwarnings("ignore")
def test_arviz_opens_a_saved_model():
    import arviz

    posterior = arviz.from_netcdf(VERSION_1).posterior
    assert posterior["theta"].sel(term="load").values.ravel().tolist() == calib.load(VERSION_1).draws["load"].tolist()


@pytest.mark.exhaustive
@pytest.mark.parametrize("spec", sorted(ROOT.glob("observations/*.toml")), ids=lambda path: path.stem)
def test_shipped_models_are_what_their_specs_produce(spec, tmp_path):
    shipped, fresh = calib.load(ROOT / f"fitted_models/{spec.stem}.nc"), calib.fit(spec)
    assert shipped._fitted.spec == fresh._fitted.spec
    assert shipped.summary()["diagnostics"]["converged"]
    # Another machine's rounding gives other draws, and may tip the choice of a term that hardly matters.
    if fresh._fitted.groups and set(fresh.summary()["dropped"]) != set(shipped.summary()["dropped"]):
        fresh = calib.fit(spec, terms=list(shipped._fitted.equation.terms), eliminate=False)
    assert (abs(shipped.parameters["mean"] - fresh.parameters["mean"]) < 0.25 * shipped.parameters.sd).all()
    fresh.save(tmp_path / "m.nc")
    assert calib.load(tmp_path / "m.nc").summary() == fresh.summary()
    assert str(ROOT).encode() not in (tmp_path / "m.nc").read_bytes()


def test_truncated_foreign_and_newer_files_get_clear_errors(tmp_path):
    path, content = tmp_path / "m.nc", VERSION_1.read_bytes()
    for size in np.linspace(10, len(content) - 1, 8, dtype=int):
        path.write_bytes(content[:size])
        with pytest.raises(calib.InputError, match="damaged or cut short"):
            calib.load(path)
    path.write_text("drift,crack\n")
    with pytest.raises(calib.InputError, match="not a model saved by calib"):
        calib.load(path)
    h5py.File(path, "w").close()
    with pytest.raises(calib.InputError, match="not a model saved by calib"):
        calib.load(path)
    shutil.copy(VERSION_1, path)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(calib.InputError, match="newer calib"):
        calib.load(path)


@pytest.mark.exhaustive
@pytest.mark.parametrize("mishap", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_full_disk_or_an_interrupt_leaves_earlier_outputs_whole(tmp_path, monkeypatch, mishap):
    calib.load(ROOT / "fitted_models/column_spall_area.nc").report(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    written = []

    def fail_at_the_third(descriptor):
        written.append(descriptor)
        if len(written) == 3:
            raise mishap

    monkeypatch.setattr(os, "fsync", fail_at_the_third)
    with pytest.raises(calib.InputError if isinstance(mishap, OSError) else KeyboardInterrupt):
        calib.load(VERSION_1).report(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
def test_the_wall_models_tell_one_story_at_low_drift():
    cracks, area, spalling = (
        calib.load(ROOT / f"fitted_models/wall_{name}.nc") for name in ("crack_length", "spall_area", "spalling")
    )
    wall = {"aspect_ratio": 1.5, "fc_mpa": 35, "rho_v_pct": 0.4, "rho_h_pct": 0.4}
    normals = np.random.default_rng(0).standard_normal((100_000, len(cracks.variables)))
    repaired = (cracks.evaluate(normals, wall | {"drift_pct": 0.036}) > 5).mean()
    drifts = [0.036, 0.25, 0.5, 1, 2]
    spalled = 1 - area.predict(wall | {"drift_pct": drifts}).probability_floor.to_numpy()
    assert repaired + spalled[0] < 0.02
    assert spalled == pytest.approx(spalling.predict({"demand": drifts}).probability.to_numpy(), abs=0.06)
