"""Loss by simulation, against cases that have closed forms."""

import numpy as np
import pandas as pd
import pytest
from buildings import HAZARD, building, crack_model, cracks, failure_model, failures
from conftest import ROOT, reference, said
from scipy import integrate, stats

import calib
from calib import parallel

LEVELS = np.geomspace(0.05, 3, 7).tolist()


def at_stripe(document, **settings):
    return calib.assess_building(document, **settings)["intensities"][0]


def fixed_damage(value=1.0):
    """A model with next to no scatter: y = value · drift."""
    prior = {"terms": {"drift": {"mean": value, "cov": 1e-6}}, "sigma": {"mean": 1e-7, "cov": 0.01}}
    return calib.fit({"prior": prior, "ranges": {"drift": [0, 1000]}})


@pytest.mark.parametrize("method", ["simulation", "moments"])
def test_the_split_matches_the_closed_form(method):
    """Given the parameters, a unit's cost is a product of lognormals."""
    model = crack_model(12)
    constant, slope, sigma = model.draws.to_numpy().T
    one = 100 * np.exp(constant + (sigma**2 + 0.3**2) / 2)
    mean = 4 * one * np.exp((0.35 * slope) ** 2 / 2)
    square = one**2 * np.exp(2 * (0.35 * slope) ** 2) * (12 + 4 * np.exp(sigma**2 + 0.3**2))
    row = at_stripe(building(cracks(model)), method=method)
    assert row["mean"] == pytest.approx(mean.mean(), rel=0.01)
    assert row["sd_epistemic"] == pytest.approx(mean.std(), rel=0.1)
    assert row["sd_aleatory"] == pytest.approx(np.sqrt((square - mean**2).mean()), rel=0.03)


def test_a_fragility_matches_the_closed_form_and_shares_its_draws():
    model = failure_model()
    centre, beta = model.draws.to_numpy().T
    mean = 12 * 500 * np.exp(0.08) * stats.norm.cdf(-centre / np.hypot(beta, 0.35))
    result = calib.assess_building(building(failures(model, name="a"), failures(model, name="b")))
    assert result["intensities"][0]["mean"] == pytest.approx(mean.mean(), rel=0.01)
    assert result["intensities"][0]["sd_epistemic"] == pytest.approx(mean.std(), rel=0.1)
    assert len(result["models"]) == 1


@pytest.mark.slow
def test_the_stated_sampling_error_is_honest():
    document = building(cracks(fixed_damage()))
    rows = [at_stripe(document, samples=2000, seed=seed, method="simulation") for seed in range(12)]
    stated = np.mean([row["mean"] * row["sampling_error"]["mean"] for row in rows])
    assert 0.5 < np.std([row["mean"] for row in rows], ddof=1) / stated < 1.7


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize("method", ["simulation", "moments", "form"])
def test_annual_results_match_quadrature(method):
    component = cracks(fixed_damage(), count=1)
    collapse = {"median": 2.0, "beta": 0.4}
    document = building(component, im=LEVELS, hazard=HAZARD, collapse=collapse, replacement_cost=2e4, losses=[50, 200])
    result = calib.assess_building(document, method=method)
    beta = np.hypot(0.35, 0.3)

    def annual(given):
        return integrate.quad(lambda im: given(im) * 5e-4 * im**-3.5, 0.05, 300, points=LEVELS)[0]

    def falls(im):
        return stats.norm.cdf(np.log(im / 2) / 0.4)

    mean = annual(lambda im: falls(im) * 2e4 + (1 - falls(im)) * 200 * min(im, 3) * np.exp(beta**2 / 2))
    assert result["annual"]["mean"] == pytest.approx(mean, rel=0.01)
    assert result["annual"]["collapse_rate"] == pytest.approx(annual(falls), rel=0.01)
    for row in result["exceedance"]:
        rate = annual(
            lambda im, loss=row["loss"]: 1 - (1 - falls(im)) * stats.lognorm.cdf(loss, beta, scale=200 * min(im, 3))
        )
        assert row["rate"] == pytest.approx(rate, rel=0.04)


@pytest.mark.exhaustive
def test_every_form_of_hazard_gives_the_same_loss(tmp_path):
    rates = 2e-4 * np.array(LEVELS) ** -2.5
    export = tmp_path / "export.csv"
    export.write_text(
        "#,,\"kind='mean', investigation_time=2.0, imt='PGA'\"\n"
        + ",".join(["lon", "lat", *(f"poe-{im}" for im in LEVELS)])
        + "\n0,0,"
        + ",".join(map(str, -np.expm1(-2 * rates)))
    )
    tree = pd.concat(
        pd.DataFrame({"branch": name, "weight": weight, "im": LEVELS, "rate": factor * rates})
        for name, weight, factor in (("low", 0.75, 0.5), ("high", 0.25, 2.5))
    )
    forms = [HAZARD, {"im": LEVELS, "rate": list(rates)}, {"im": LEVELS, "return_period": list(1 / rates)}]
    document = building(cracks(fixed_damage()), im=[LEVELS[0], LEVELS[-1]])
    found = [
        calib.assess_building(document | {"hazard": hazard}, method="moments")["annual"]
        for hazard in (*forms, {"file": export}, {"file": tree})
    ]
    assert [own["mean"] for own in found] == pytest.approx([found[0]["mean"]] * 5, rel=1e-6)
    for method in ("simulation", "moments", "form"):
        annual = calib.assess_building(document | {"hazard": {"file": tree}}, method=method)["annual"]
        assert [annual["q05"], annual["q95"]] == pytest.approx(np.array([0.5, 2.5]) * found[0]["mean"], rel=0.02)


@pytest.mark.exhaustive
@pytest.mark.parametrize("file", ["logic_tree.csv", "openquake_hazard_curve.csv"])
def test_real_hazard_files(file):
    document = building(failures(failure_model(median=0.15)), im=LEVELS, hazard={"file": reference(f"hazard/{file}")})
    simulated, moments = (calib.assess_building(document, method=m)["annual"] for m in ("simulation", "moments"))
    assert simulated["mean"] == pytest.approx(moments["mean"], rel=0.03)
    assert simulated["sd_epistemic"] == pytest.approx(moments["sd_epistemic"], rel=0.15)


def test_a_replaced_building_costs_its_replacement_and_nothing_on_top():
    irreparable = {"median": 0.01, "beta": 0.3}
    document = building(cracks(fixed_damage()), collapse={"median": 0.5, "beta": 0.4}, irreparable=irreparable)
    document["demands"]["RID"] = {"a": 0.02, "b": 1, "beta": 0.4}
    result = calib.assess_building(document | {"replacement_cost": 1e4})
    row = result["intensities"][0]
    assert [row["collapse_probability"], row["irreparable_probability"]] == pytest.approx([0.5, 0.25], abs=0.003)
    assert row["p90"] == pytest.approx(1e4)
    assert sum(cause["mean"] for cause in result["causes"]) == pytest.approx(row["mean"])


def test_collapse_from_a_fitted_fragility():
    table = {"sa": [4.0, 5.1, 6.2, 7.5, 3.3]}
    model = calib.fit(data=table, kind="fragility", value="sa", demand_type="SA", unit="m/s2")
    row = at_stripe(building(collapse={"model": model}))
    assert row["collapse_probability"] == pytest.approx(
        model.predict({"demand": [0.5 * 9.80665]}).probability[0], abs=0.01
    )
    assert row["sd_epistemic"] > 0.1 * row["mean"]


@pytest.mark.slow
def test_wild_draws_of_a_student_t_cannot_own_the_mean():
    document = building(cracks(crack_model(5)), replacement_cost=2e4)
    means = [at_stripe(document, seed=seed)["mean"] for seed in range(3)]
    assert np.ptp(means) < 0.02 * np.mean(means)


@pytest.mark.slow
def test_a_model_is_held_within_its_range():
    model = calib.fit({"prior": fixed_damage()._fitted.spec["prior"], "ranges": {"drift": [0.5, 2]}})
    result = calib.assess_building(building(cracks(model, count=1, unit_cost=100), im=[0.1, 0.5, 2], beta=0))
    assert [row["mean"] for row in result["intensities"]] == pytest.approx([20, 100, 200], rel=1e-4)
    assert [row["share_beyond_range"] for row in result["intensities"]] == pytest.approx([0, 0, 1])
    assert said(result, "Extrapolation")


@pytest.mark.parametrize("method", ["simulation", "moments"])
def test_correlated_costs_follow_baker_and_cornells_equation_8(method):
    model = fixed_damage()
    components = [cracks(model, name=name, count=5, unit_cost={"median": 100, "beta": 0.2}) for name in "ab"]
    row = at_stripe(
        building(*components, beta=0, correlation={"cost": {"structure": 0.2, "class": 0.3}}), method=method
    )
    pairs = 10 * np.expm1(0.04) + 40 * np.expm1(0.5 * 0.04) + 50 * np.expm1(0.2 * 0.04)
    assert row["sd"] == pytest.approx(100 * np.exp(0.02) * np.sqrt(pairs), rel=0.02)


def test_fully_correlated_capacities_fail_together():
    together = building(failures(failure_model(), costs=[100]), beta=0, correlation={"capacity": {"class": 1}})
    row = at_stripe(together, samples=2_000_000)  # the deviation's standard error is then 0.03 %
    assert row["sd"] == pytest.approx(np.sqrt(row["mean"] * (600 - row["mean"])), rel=1e-3)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["simulation", "moments"])
def test_the_chain_of_damage_action_fitted_cost_and_surge(method):
    price = {"model": fixed_damage(30.0), "inputs": {"drift": "damage"}}
    repairs = [{"unit_cost": 10, "unit_time": 1}, {"above": 1.5, "unit_cost": price, "cost": 7, "time": 5}]
    component = {"model": fixed_damage(), "inputs": {"drift": "100 * PID"}, "scale": 2, "repairs": repairs}
    document = building(component, im=[0.5, 1], beta=0, replacement_cost=1000)
    rows = calib.assess_building(document, method=method)["intensities"]
    assert [row["mean"] for row in rows] == pytest.approx([2 * 10, 4 * 60 + 7], rel=1e-3)
    if method == "simulation":
        assert [row["time"]["mean"] for row in rows] == pytest.approx([2, 5], rel=1e-3)
    surge = {"model": fixed_damage(1.3), "inputs": {"drift": "DF"}}
    assert at_stripe(document | {"surge": surge}, method=method)["mean"] == pytest.approx(26, rel=1e-3)


@pytest.mark.slow
def test_a_simulated_model_is_labelled_wherever_it_is_used():
    surge = {"model": ROOT / "fitted_models/damage_factor.nc", "inputs": {"df_before": "DF", "m": 8}}
    result = calib.assess_building(building(cracks(fixed_damage()), surge=surge, replacement_cost=5000))
    assert "SIMULATED" in repr(result)


@pytest.mark.slow
def test_raw_analyses_give_their_lognormal_and_count_collapses():
    rng = np.random.default_rng(0)
    drifts = np.exp(rng.multivariate_normal(np.log([0.01, 0.02]), [[0.09, 0.03], [0.03, 0.04]], 40))
    table = pd.DataFrame(np.vstack([drifts, np.full((10, 2), 0.3)]), columns=["1-PID-1-1", "1-PID-2-1"])
    demands = {"im": [1], "file": table, "units": {"PID": "rad"}, "collapse_drift": 0.1}
    component = cracks(fixed_damage(), count=2, story=[1, 2], unit_cost=1)
    result = calib.assess_building(building(component, demands=demands, replacement_cost=10))
    logs = np.log(100 * drifts)
    repair = np.exp(logs.mean(axis=0) + logs.var(axis=0, ddof=1) / 2).sum()
    assert result["intensities"][0]["mean"] == pytest.approx(0.8 * repair + 0.2 * 10, rel=0.01)
    assert said(result, "10 of 50 analyses count as collapses")


@pytest.mark.slow
def test_the_seed_fixes_the_result_whatever_the_number_of_cores(monkeypatch):
    document = building(failures(failure_model()))
    first = calib.assess_building(document, seed=5)
    monkeypatch.setattr(parallel, "cores", lambda: 1)
    assert first == calib.assess_building(document, seed=5) != calib.assess_building(document, seed=6)


def test_a_drift_in_percent_draws_a_warning():
    demands = {"im": [0.5], "PID": {"a": 2, "b": 1, "beta": 0.3}}
    assert said(calib.assess_building(building(failures(failure_model()), demands=demands)), "typed in percent")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inputs": {}}, "needs a value for drift"),
        ({"inputs": {"drift": "100 * PDI"}}, "not a demand of this building"),
        ({"model": "missing.nc"}, "no such file"),
        ({"cuont": 2}, r"component\[1\].cuont'.*Did you mean 'count'"),
        ({"count": 10**9}, "count"),
    ],
)
def test_faults_name_their_key(change, message):
    with pytest.raises(calib.InputError, match=message):
        calib.assess_building(building(cracks(fixed_damage(), **change)))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["simulation", "moments"])
def test_damage_that_stops_at_a_ceiling_has_the_mean_of_a_tobit_model(method):
    drift = np.linspace(0.1, 2, 4000)
    y = np.clip(0.75 * drift + np.random.default_rng(0).normal(0, 1.0, 4000), 0, 1)
    observed = {"value": "y", "floor": 0, "ceiling": 1}
    model = calib.fit(data={"drift": drift, "y": y}, observed=observed, terms=["drift"], eliminate=False)
    slope, sigma = model.draws.to_numpy().T

    def mean_over(level):
        z = (slope - level) / sigma
        return sigma * (z * stats.norm.cdf(z) + stats.norm.pdf(z))

    row = at_stripe(building(cracks(model, count=1, unit_cost=1), beta=0), method=method)
    assert row["mean"] == pytest.approx((mean_over(0) - mean_over(1)).mean(), rel=2e-4)
