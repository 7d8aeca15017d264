import numpy as np
import pandas as pd
import pytest
from conftest import WALLS, said

import calib
from calib import parallel
from calib.fitting.inputs import read_input
from calib.fitting.observations.design import build_design
from calib.fitting.posterior.likelihood import Likelihood
from calib.fitting.posterior.mode import find_mode
from calib.fitting.samplers import density, nuts
from calib.tables.documents import read_document

TERMS = {"terms": ["1", "drift_pct", "rho_v_pct"], "eliminate": False}
SPALL = {"value": "spall_area_ratio", "floor": 0, "transform": "sqrt", **TERMS}


def assert_same_posterior(ours, theirs):
    assert (abs(ours["mean"] - theirs["mean"]) < 0.12 * theirs.sd).all()
    assert ours.sd.to_numpy() == pytest.approx(theirs.sd.to_numpy(), rel=0.1)


@pytest.mark.parametrize("sampler", ["metropolis", "nuts"])
def test_samplers_agree_with_the_closed_form(walls, sampler):
    keys = {"value": "crack_length_ratio", "transform": "log", **TERMS}
    found = calib.fit(walls[::12], sampler=sampler, **keys)
    assert found.summary()["sampler"] == sampler
    assert_same_posterior(found.parameters, calib.fit(walls[::12], sampler="exact", **keys).parameters)


def test_samplers_agree_on_intervals():
    assert_same_posterior(*(calib.fit(WALLS, sampler=name, **SPALL).parameters for name in ("nuts", "metropolis")))


def test_samplers_agree_on_a_prior_alone():
    spec = {"kind": "fragility", "prior": {"median": 1, "beta": 0.4, "worth": 6}}
    assert_same_posterior(*(calib.fit(spec, sampler=name).parameters for name in ("nuts", "metropolis")))


def spall_problem(**keys):
    spec = {"data": WALLS, "transform": "sqrt", "observed": {"value": "spall_area_ratio", "floor": 0}, **TERMS}
    given = read_input(read_document(spec | keys, "spec"))
    return build_design(given.spec, given.candidates(), given.records()).problem


def coordinates_of(problem):
    mode, members = find_mode(Likelihood.of(problem), problem.prior), nuts._memberships(problem)
    return nuts._coordinates(problem, mode, members, *nuts._rough_deviations(problem, mode, members), 1.0)


def jacobian(function, q):
    return np.array([(function(q + step) - function(q - step)) / 2e-6 for step in 1e-6 * np.eye(len(q))])


@pytest.mark.filterwarnings("ignore")
def test_the_density_is_that_of_the_plain_pymc_model():
    import pymc as pm

    problem = spall_problem(group=["program", "specimen"])
    coordinates = coordinates_of(problem)
    with pm.Model() as model:
        theta, log_sigma = pm.Flat("theta", shape=3), pm.Flat("log_sigma")
        tau = pm.HalfNormal("tau", problem.prior.tau_scale, shape=2)
        effects = pm.Normal("effects", 0, tau[np.repeat([0, 1], problem.level_counts)])
        centre = problem.upper.x @ theta + effects[problem.levels + np.array([0, problem.level_counts[0]])].sum(axis=1)
        latent = pm.Normal.dist(centre, pm.math.exp(log_sigma))
        pm.Censored("y", latent, lower=0, upper=None, observed=problem.upper.value)
    log_posterior = model.compile_logp(mode="FAST_COMPILE")

    def plain(q):
        posterior, effects, _ = nuts._parameters(coordinates, q[None])
        return np.r_[posterior.theta[0], np.log(posterior.sigma[0]), np.log(posterior.tau[0]), effects[0]]

    gaps = []
    for seed in range(4):
        q = coordinates.initial_point(seed)
        p = plain(q)
        theirs = log_posterior({"theta": p[:3], "log_sigma": p[3], "tau_log__": p[4:6], "effects": p[6:]})
        gaps.append(
            density.log_density(q, *coordinates.arguments)[0] - theirs - np.linalg.slogdet(jacobian(plain, q))[1]
        )
    assert np.ptp(gaps) < 1e-4


def test_the_gradient_matches_finite_differences():
    from dataclasses import replace

    rng = np.random.default_rng(0)
    first = np.exp(rng.normal(0, 0.4, 18))
    table = pd.DataFrame({"a": first, "b": 2 * first * np.exp(rng.normal(0, 0.2, 18)), "lab": np.arange(18) % 6})
    observed = {"lower": ["a", "b"], "upper": ["a", "1.2 * b"]}
    given = read_input(
        read_document(
            {"data": table, "kind": "fragility", "group": "lab", "shared_beta": False, "observed": observed}, "spec"
        )
    )
    linked = build_design(given.spec, replace(given.candidates(), states=("a", "b")), given.records()).problem
    for problem in (linked, spall_problem(group=["program"])):
        arguments = (coordinates := coordinates_of(problem)).arguments
        q = coordinates.initial_point(1)
        numerical = jacobian(lambda at, arguments=arguments: density.log_density(at, *arguments)[0], q)
        assert density.log_density(q, *arguments)[1] == pytest.approx(numerical, rel=1e-4, abs=1e-4)


def test_a_fit_that_fails_its_diagnostics_says_so_in_the_saved_file(tmp_path):
    calib.fit(WALLS, draws=80, sampler="metropolis", **SPALL).save(tmp_path / "short.nc")
    opened = calib.load(tmp_path / "short.nc")
    assert opened.warnings[0].startswith("NOT CONVERGED")
    assert "NOT CONVERGED" in repr(opened).splitlines()[1]
    assert not said(calib.fit(WALLS, **SPALL), "NOT CONVERGED")


@pytest.mark.parametrize("group", [[], ["program"]])
def test_the_seed_fixes_the_result_whatever_the_number_of_cores(monkeypatch, group):
    from calib.fitting.samplers import backend

    first = calib.fit(WALLS, seed=3, group=group, **SPALL).draws
    for module in (parallel, backend):
        monkeypatch.setattr(module, "cores", lambda: 1)
    assert first.equals(calib.fit(WALLS, seed=3, group=group, **SPALL).draws)
    assert not first.equals(calib.fit(WALLS, seed=4, group=group, **SPALL).draws)
