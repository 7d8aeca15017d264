import errno
import os
import shutil

import h5py
import numpy as np
import pytest
from conftest import ROOT

import calib

VERSION_1 = ROOT / "tests/saved/version_1.nc"


def test_format_version_1_opens_whole():
    model = calib.load(VERSION_1)
    assert model.summary()["n"] == 12
    assert list(model.draws) == ["1[cracked]", "1[crushed]", "load", "sigma", "tau[lab]", "state_correlation"]
    assert model.draws.mean().to_numpy() == pytest.approx(model.parameters["mean"].to_numpy())
    assert model.predict({"load": [0.2]}).q50[0] == pytest.approx(0.73698, rel=1e-4)
    assert model.update({"cracked": [0.9], "crushed": [2.1], "load": [0.2], "lab": ["new"]}).summary()["n"] == 13
    assert "cracked" in model._repr_html_()


@pytest.mark.filterwarnings("ignore")
def test_arviz_opens_a_saved_model():
    import arviz

    posterior = arviz.from_netcdf(VERSION_1).posterior
    assert posterior["theta"].sel(term="load").values.ravel().tolist() == calib.load(VERSION_1).draws["load"].tolist()


@pytest.mark.parametrize("spec", sorted(ROOT.glob("observations/*.toml")), ids=lambda path: path.stem)
def test_shipped_models_are_what_their_specs_produce(spec, tmp_path):
    shipped, fresh = calib.load(ROOT / f"fitted_models/{spec.stem}.nc"), calib.fit(spec)
    assert shipped._fitted.spec == fresh._fitted.spec
    assert shipped.summary()["diagnostics"]["converged"]
    # Another machine's rounding gives other draws, and may tip the choice of a term that hardly matters.
    if fresh.summary()["sampler"] == "nuts" and set(fresh.summary()["dropped"]) != set(shipped.summary()["dropped"]):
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
