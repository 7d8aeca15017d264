"""The fast samplers against closed forms, and against NUTS on the PyMC model."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cases import CASES, tests
from conftest import WALLS, said
from scipy import stats

import calib
from calib import parallel
from calib.fitting.samplers.collapsed import proposal

TERMS = {"terms": ["1", "drift_pct", "rho_v_pct"], "eliminate": False}
SPALL = {"value": "spall_area_ratio", "floor": 0, "transform": "sqrt", **TERMS}
# Each case takes up to a minute to compile and sample, so the others are left to --all.


def assert_same_posterior(ours, theirs):
    assert (abs(ours["mean"] - theirs["mean"]) < 0.12 * theirs.sd).all()
    assert ours.sd.to_numpy() == pytest.approx(theirs.sd.to_numpy(), rel=0.1)


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize("sampler", ["metropolis", pytest.param("nuts", marks=pytest.mark.pymc)])
def test_samplers_agree_with_the_closed_form(walls, sampler):
    keys = {"value": "crack_length_ratio", "transform": "log", **TERMS}
    found = calib.fit(walls[::12], sampler=sampler, **keys)
    assert found.summary()["sampler"] == sampler
    assert_same_posterior(found.parameters, calib.fit(walls[::12], sampler="exact", **keys).parameters)


@pytest.mark.exhaustive
def test_samplers_agree_on_intervals_with_no_c_compiler(tmp_path):
    flags = ["--value", "spall_area_ratio", "--floor", "0", "--transform", "sqrt", "--terms", ",".join(TERMS["terms"])]
    command = [sys.executable, "-m", "calib", "fit", WALLS, *flags, "--no-eliminate", "--sampler", "nuts"]
    bare = {**os.environ, "PATH": str(tmp_path)}
    run = subprocess.run([*command, "-o", tmp_path / "m.nc"], env=bare, capture_output=True, text=True)
    assert run.returncode == 0 and "g++" not in run.stderr, run.stderr
    assert_same_posterior(calib.load(tmp_path / "m.nc").parameters, calib.fit(WALLS, **SPALL).parameters)


@pytest.mark.exhaustive
def test_samplers_agree_on_a_prior_alone():
    spec = {"kind": "fragility", "prior": {"median": 1, "beta": 0.4, "worth": 6}}
    assert_same_posterior(*(calib.fit(spec, sampler=name).parameters for name in ("nuts", "metropolis")))


@pytest.mark.exhaustive
@pytest.mark.parametrize("case", CASES)
def test_the_collapsed_sampler_agrees_with_the_pymc_model(case):
    ours, theirs = calib.fit(CASES[case], draws=24_000), calib.fit(CASES[case], sampler="nuts", draws=8000)
    assert [model.summary()["sampler"] for model in (ours, theirs)] == ["metropolis", "nuts"]
    assert not said(ours, "NOT CONVERGED") and not said(theirs, "NOT CONVERGED")
    assert_same_posterior(ours.parameters, theirs.parameters)
    for group in ours.summary()["effects"]:
        assert_same_posterior(*(pd.DataFrame(model.summary()["effects"][group]).T for model in (ours, theirs)))


@pytest.mark.slow
def test_one_group_against_a_grid():
    """With the constant integrated out, the likelihood of σ and τ is that of a one-way analysis of variance."""
    table = tests(48).assign(y=lambda own: np.log(own.y) + own.lab / 10)
    means, within = table.groupby("lab").y.mean(), 5 * table.groupby("lab").y.var().sum()
    sigma, tau = np.meshgrid(np.geomspace(0.1, 2, 400), np.linspace(0.002, 4, 1000))
    between = tau**2 + sigma**2 / 6
    log_p = -40 * np.log(sigma) - within / sigma**2 / 2 - 3.5 * np.log(between) - 3.5 * means.var() / between
    p = np.exp(log_p - log_p.max()) * stats.halfnorm.pdf(tau, scale=table.y.std(ddof=0))
    model = calib.fit(table, value="y", group="lab", draws=20_000)
    expected = [means.mean(), np.average(sigma, weights=p), np.average(tau, weights=p)]
    assert (abs(model.parameters["mean"] - expected) < 0.04 * model.parameters.sd).all()
    shrunk = np.average(tau**2 / between, weights=p) * (means - means.mean())
    assert [own["mean"] for own in model.summary()["effects"]["lab"].values()] == pytest.approx(shrunk, abs=0.01)


@pytest.mark.slow
def test_a_quadrature_that_is_too_coarse_is_not_passed_as_converged(monkeypatch):
    monkeypatch.setattr(proposal, "_NESTED_NODES", ((1, 1), (9, 9)))
    assert said(calib.fit(WALLS, group=["program", "specimen"], sampler="metropolis", **SPALL), "NOT CONVERGED")


@pytest.mark.slow
def test_a_fit_that_fails_its_diagnostics_says_so_in_the_saved_file(tmp_path):
    calib.fit(WALLS, draws=80, sampler="metropolis", **SPALL).save(tmp_path / "short.nc")
    opened = calib.load(tmp_path / "short.nc")
    assert opened.warnings[0].startswith("NOT CONVERGED")
    assert "NOT CONVERGED" in repr(opened).splitlines()[1]
    assert not said(calib.fit(WALLS, **SPALL), "NOT CONVERGED")


def test_too_few_draws_to_pass_are_reported_without_a_wait_for_nuts(monkeypatch):
    monkeypatch.delattr("calib.fitting.samplers.nuts.attempts")
    assert said(calib.fit(WALLS, draws=200, **SPALL), "Try more draws")


@pytest.mark.slow
@pytest.mark.parametrize("group", [[], ["program"]])
def test_the_seed_fixes_the_result_whatever_the_number_of_cores(monkeypatch, group):
    first = calib.fit(WALLS, seed=3, group=group, **SPALL).draws
    monkeypatch.setattr(parallel, "cores", lambda: 1)
    assert first.equals(calib.fit(WALLS, seed=3, group=group, **SPALL).draws)
    assert not first.equals(calib.fit(WALLS, seed=4, group=group, **SPALL).draws)
