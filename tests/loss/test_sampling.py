"""The default size of a loss run is enough, and what makes it so adds no bias."""

from dataclasses import replace

import numpy as np
import pytest
from buildings import building, crack_model, cracks, failure_model, failures, inventory_building
from conftest import ROOT, said
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import calib
from calib.loss.building.demands import Demands
from calib.loss.simulation import distribution
from calib.loss.simulation import method as simulation
from calib.loss.simulation.sampling.demand_shifts import DemandShifts
from calib.loss.simulation.sampling.earthquakes import IntensityRates, draw_earthquakes
from scripts.validation import two_loops
from scripts.validation.sampling import CASES, errors


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize("case", CASES)
def test_the_default_size_gives_the_mean_to_1_and_the_epistemic_deviation_to_10_percent(case, tmp_path):
    document, truth = case(tmp_path)
    result = calib.assess_building(document)
    found = abs(errors(result, truth))
    assert (found[:, :2] < [0.01, 0.1]).all()
    assert (found[:, :2] < 4 * found[:, 2:] + 1e-4).all()
    assert not said(result, "Sampling error")


@pytest.mark.slow
@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.floats(0, 0.95), st.floats(0, 5), st.integers(0, 1000))
def test_any_shift_keeps_the_demands_distribution(count, correlation, threshold, seed):
    rng, zeros = np.random.default_rng(seed), np.zeros((1, count))
    root = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(count))
    demands = Demands((("PID", 1, 1),) * count, np.ones(1), zeros, zeros + 1, root[None], np.ones(1))
    shifts = DemandShifts.wide(demands)
    shifts = replace(shifts, shares=0.5 * shifts.shares + 0.5 * rng.dirichlet(np.ones(len(shifts.shares))))
    quakes = draw_earthquakes(demands, IntensityRates.stripes(demands.im), shifts, 50_000, rng)
    passed = quakes.weight * (demands.log_values(quakes.im, quakes.normals)[-1] > threshold)
    assert passed.mean() == pytest.approx(stats.norm.sf(threshold), abs=4 * stats.sem(passed))
    assert stats.sem(passed) < 0.1 * passed.mean()


def wide_price():
    """Negative a third of the time, when it counts as zero."""
    return calib.fit({"prior": {"terms": {"1": {"mean": 50, "cov": 1e-6}}, "sigma": {"mean": 100, "cov": 0.01}}})


@pytest.mark.exhaustive
def test_the_control_variate_agrees_with_brute_force(monkeypatch):
    """With all that conditional moments only approximate: economy of scale, correlation, surge and the cap."""
    document = inventory_building(
        [["B.10.44.001", "ft2", "all", "1,2", 576, 4], ["C.10.11.001a", "ft", "all", "1,2", 900, 20]],
        component=[
            failures(failure_model(), name="a", count=30),
            cracks(crack_model(), name="b", unit_cost={"model": wide_price()}),
        ],
        correlation={"capacity": {"class": 0.5}, "cost": {"structure": 0.3}},
        surge={"model": ROOT / "fitted_models/damage_factor.nc", "inputs": {"df_before": "DF", "m": 8}},
        replacement_cost=4e5,
    )
    document["demands"]["im"] = [0.2]
    plan_sampling, found = simulation.plan_sampling, []
    for controlled in (False, True):
        monkeypatch.setattr(
            simulation, "plan_sampling", lambda *args, on=controlled: replace(plan_sampling(*args), controlled=on)
        )
        found.append(calib.assess_building(document, samples=400_000, seed=controlled + 0))
    plain, controlled_cost = (own["intensities"][0] for own in found)
    assert controlled_cost["mean"] == pytest.approx(plain["mean"], rel=0.004)
    assert controlled_cost["sampling_error"]["mean"] < plain["sampling_error"]["mean"]
    for table in ("components", "stories"):
        assert found[1].table(table)["mean"].tolist() == pytest.approx(found[0].table(table)["mean"].tolist(), rel=0.01)
        assert found[1].table(table)["mean"].sum() == pytest.approx(controlled_cost["mean"])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["simulation", "moments"])
def test_a_fitted_price_that_is_cut_off_at_zero(method):
    model = crack_model()
    free, priced = (
        calib.assess_building(building(cracks(model, unit_cost=price)), method=method)["intensities"][0]["mean"]
        for price in (1, {"model": wide_price()})
    )
    expected = 50 * stats.norm.cdf(0.5) + 100 * stats.norm.pdf(0.5)
    assert priced / free == pytest.approx(expected, rel=0.01 if method == "simulation" else 5e-4)


@pytest.mark.slow
def test_damage_too_rare_to_be_sampled_still_has_a_mean_and_a_deviation():
    model = failure_model(200)
    centre, beta = model.draws.to_numpy().T
    chance = stats.norm.cdf((np.log(0.08) - centre) / beta).mean()
    row = calib.assess_building(building(failures(model, count=1, costs=[1000]), im=[0.04], beta=0))["intensities"][0]
    assert chance < 1e-7
    assert [row["mean"], row["sd"]] == pytest.approx([1000 * chance, 1000 * np.sqrt(chance)], rel=0.01)
    assert row["sampling_error"]["sd"] > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.exhaustive
def test_extrapolation_is_reported_however_rare_the_damage(seed):
    table = {"drift": (drift := np.linspace(0.1, 2, 200)), "y": drift + np.random.default_rng(0).normal(0, 0.5, 200)}
    model = calib.fit(data=table, value="y", terms=["drift"])
    rare = {"model": model, "inputs": {"drift": "100 * PID"}, "repairs": [{"above": 4.5, "cost": 1000}]}
    result = calib.assess_building(building(rare, im=[1], beta=0.3), seed=seed)
    # The median demand is the top of the range, above which the damage is held.
    z, (slope, sigma) = np.linspace(-4, 0, 401), model.draws.to_numpy().T
    chance = stats.norm.sf((4.5 - slope * 2 * np.exp(0.3 * z[:, None])) / sigma).mean(axis=1)
    within, beyond = integrate.trapezoid(chance * stats.norm.pdf(z), z), chance[-1] / 2
    assert beyond < 1e-5
    assert result["intensities"][0]["share_beyond_range"] == pytest.approx(beyond / (within + beyond), abs=0.01)
    assert said(result, "Extrapolation")


def rarely_repaired(im):
    """A result, and the chance of the one repair, which costs 1,000 and takes 10 days."""
    model = failure_model(200)
    centre, beta = model.draws.to_numpy().T
    result = calib.assess_building(building(failures(model, count=1, costs=[1000], times=[10]), im=[im], beta=0))
    return result, stats.norm.cdf((np.log(2 * im) - centre) / beta).mean()


@pytest.mark.slow
def test_sampling_goes_on_for_the_deviation_and_the_repair_time():
    result, chance = rarely_repaired(0.25)
    row = result["intensities"][0]
    assert row["time"]["mean"] == pytest.approx(10 * chance, rel=0.015)
    assert row["sd"] == pytest.approx(1000 * np.sqrt(chance * (1 - chance)), rel=0.01)
    assert row["sampling_error"]["time"] == pytest.approx(np.sqrt((1 - chance) / chance / row["samples"]), rel=0.2)
    assert not said(result, "Sampling error")


@pytest.mark.slow
@pytest.mark.parametrize("im", [0.04, 0.1])
def test_a_repair_time_too_rare_to_be_sampled_says_so(im):
    result, chance = rarely_repaired(im)
    row = result["intensities"][0]
    assert abs(row["time"]["mean"] / (10 * chance) - 1) <= 3 * row["sampling_error"]["time"]
    assert said(result, "Sampling error: the mean repair time")


def test_a_rare_replacement_is_in_the_deviation():
    document = building(cracks(crack_model(), unit_cost=1), irreparable={"median": 0.01, "beta": 0.3})
    document["demands"]["RID"] = {"a": 0.002, "b": 1, "beta": 0.4}
    chance = stats.norm.cdf(np.log(0.1) / 0.5)
    row = calib.assess_building(document)["intensities"][0]
    assert [row["mean"], row["sd"]] == pytest.approx([1e9 * chance + 12, 1e9 * np.sqrt(chance)], rel=0.01)


@pytest.mark.slow
def test_a_run_that_falls_short_says_so(monkeypatch):
    document = building(failures(failure_model(), count=1, costs=[{"median": 500, "beta": 1}]), replacement_cost=500)
    assert said(calib.assess_building(document, samples=200), "Sampling error: the mean is good to only")
    monkeypatch.setattr(distribution, "_FIRST", 200)
    monkeypatch.setattr(distribution, "_MOST", 400)
    assert said(calib.assess_building(document), "Sampling error: the mean is good to only")


@pytest.mark.exhaustive
def test_the_stated_error_of_few_draws_is_that_of_refitting():
    table = {"drift": np.exp(np.random.default_rng(0).normal(0, 0.4, 12))}
    fits = [
        calib.fit(data=table, kind="fragility", value="drift", demand_type="PID", unit="%", draws=1000, seed=seed)
        for seed in range(20)
    ]
    results = [calib.assess_building(building(failures(model), im=[0.15])) for model in fits]
    rows = [result["intensities"][0] for result in results]
    for key in ("mean", "sd_epistemic"):
        stated = np.mean([row[key] * row["draws_error"][key] for row in rows])
        assert 0.6 < np.std([row[key] for row in rows], ddof=1) / stated < 1.6


@pytest.mark.exhaustive
def test_the_stated_errors_cover_another_seed_where_nothing_is_fitted(tmp_path):
    document = two_loops.document(tmp_path)
    del document["hazard"], document["losses"]
    document["demands"]["im"] = [0.1]
    rows = [calib.assess_building(document, seed=seed)["intensities"][0] for seed in range(30)]
    for key in ("mean", "sd_epistemic"):
        stated = [row[key] * np.hypot(row["sampling_error"][key], row["draws_error"][key]) for row in rows]
        assert min(row["draws_error"][key] for row in rows) > 0
        assert 0.6 < np.std([row[key] for row in rows], ddof=1) / np.mean(stated) < 1.6


@pytest.mark.exhaustive
def test_a_few_joint_draws_that_own_the_deviation_are_reported(tmp_path):
    document = two_loops.document(tmp_path)
    assert not said(calib.assess_building(document), "Few draws")
    document["epistemic"] = {"capacity": 0.3, "cost": 0.2, "demands": 0.5, "collapse": 0.5}
    document["demands"]["im"] = [0.02, 0.05, 0.1, 0.3, 1, 3, 6]
    assert said(calib.assess_building(document), "Few draws: another seed could move")


@pytest.mark.exhaustive
def test_a_model_whose_few_draws_own_the_deviation_is_named():
    steady, wild = failures(failure_model(60), name="a"), cracks(crack_model(5, name="five tests"), name="b")
    assert said(calib.assess_building(building(steady, wild)), "Few draws: a refit of 'five tests'")
    assert not said(calib.assess_building(building(steady)), "Few draws")


@pytest.fixture(scope="module")
def example_rows():
    result = calib.assess_building(ROOT / "examples/wall_building.toml")
    return [*result["intensities"], result["annual"]]


RARE_REPAIRS = pytest.mark.xfail(
    strict=True, reason="at the lowest level repairs are so rare that a refit moves their mean by 1.5 %"
)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("rows", "key", "limit"),
    [
        (slice(None), "sd_epistemic", 0.1),
        (slice(1, None), "mean", 0.01),
        pytest.param(slice(1), "mean", 0.01, marks=RARE_REPAIRS),
    ],
)
def test_the_example_building_needs_no_excuse(example_rows, rows, key, limit):
    for row in example_rows[rows]:
        assert 2 * np.hypot(row["sampling_error"][key], row["draws_error"][key]) < limit


@pytest.mark.slow
def test_group_effects_under_a_log_get_a_long_run():
    rng, lab = np.random.default_rng(0), np.arange(60) % 12
    table = {"lab": lab, "y": np.exp(rng.normal(0, 0.5, 12)[lab] + rng.normal(0, 0.3, 60))}
    keys = {"data": table, "value": "y", "terms": ["1"], "group": "lab"}
    assert len(calib.fit(**keys, transform="log").draws) == 32_000
    assert len(calib.fit(**keys, transform="log", draws=2000).draws) == 2000
    assert len(calib.fit(**keys).draws) == 8000
