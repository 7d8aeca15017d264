"""Moments, FORM and the test plan, against the papers, simulation and brute force."""

import numpy as np
import pandas as pd
import pytest
from buildings import HAZARD, building, crack_model, cracks, failure_model, failures
from scipy import integrate, stats

import calib

LEVELS = np.geomspace(0.1, 3, 6).tolist()


def worked_example(mean_cost):
    """Baker and Cornell 2003, Section 5.4: the hazard 0.002·IM⁻³, and a cost with β = 0.6 about this mean."""
    prior = {"terms": {"1": {"mean": -0.18, "cov": 1e-6}}, "sigma": {"mean": 0.6, "cov": 0.002}}
    model = calib.fit({"prior": prior, "transform": "log", "deterministic": mean_cost, "ranges": {"x": [1e-3, 100]}})
    component = {"model": model, "inputs": {"x": "im"}, "unit_cost": 1}
    document = building(component, im=np.geomspace(0.02, 8, 12), hazard={"k0": 0.002, "k": 3}, losses=[0.1, 0.3, 0.6])
    return calib.assess_building(document, method="moments")


@pytest.mark.exhaustive
def test_baker_and_cornells_analytic_solution():
    result = worked_example("1.4 * x^1.8")
    assert [result["closed_form"][key] for key in ("k0", "k", "b", "beta_r")] == pytest.approx(
        [0.002, 3, 1.8, 0.6], rel=0.01
    )
    for row in result["exceedance"]:
        analytic = 0.002 * (row["loss"] / 1.4) ** (-3 / 1.8) * np.exp(0.5 * 3 / 1.8 * (3 / 1.8 - 1) * 0.6**2)
        assert [row["rate"], row["closed_form"]] == pytest.approx([analytic] * 2, rel=0.01)


@pytest.mark.exhaustive
def test_baker_and_cornells_numerical_solution():
    for row in worked_example("1 - exp(-2 * x^2)")["exceedance"]:

        def density(im, loss=row["loss"]):
            return stats.lognorm.sf(loss, 0.6, scale=-np.expm1(-2 * im**2) * np.exp(-0.18)) * 0.006 * im**-4

        assert row["rate"] == pytest.approx(integrate.quad(density, 0.02, 50, points=[0.2, 1, 3])[0], rel=0.015)


@pytest.mark.slow
def test_closed_form_collapse_rate_and_hazard_uncertainty():
    document = building(
        im=np.geomspace(0.05, 20, 9), hazard=HAZARD | {"beta": 0.5}, collapse={"median": 1.2, "beta": 0.4}
    )
    result = calib.assess_building(document, method="moments")
    rate = 2e-4 * 1.2**-2.5 * np.exp(0.5 * 2.5**2 * 0.4**2)
    assert [result["annual"]["collapse_rate"], result["closed_form"]["collapse_rate"]] == pytest.approx(
        [rate] * 2, rel=0.005
    )
    assert result["annual"]["collapse_rate_sd"] == pytest.approx(rate * np.sqrt(np.expm1(0.25)), rel=0.01)


def test_few_analyses_add_epistemic_variance_and_first_order_moments_are_at_the_median():
    document = building(cracks(crack_model(4000)))
    document["demands"]["analyses"] = 10
    row = calib.assess_building(document, method="moments")["intensities"][0]
    assert row["sd_epistemic"] / row["mean"] == pytest.approx(0.35 / np.sqrt(10), rel=0.02)
    assert row["fosm"]["mean"] == pytest.approx(row["mean"] * np.exp(-(0.35**2) / 2), rel=0.005)


@pytest.mark.slow
def test_sensitivity_to_the_dispersions():
    result = calib.assess_building(building(cracks(crack_model(4000)), im=LEVELS, hazard=HAZARD), method="moments")
    for row in result["sensitivity"]:
        change = 0.35**2 * (row["demand_factor"] ** 2 - 1) + 0.3**2 * (row["damage_factor"] ** 2 - 1)
        assert row["ratio"] == pytest.approx(np.exp(change / 2), rel=0.01)
    curve = result["loss_by_demand"][0]
    assert curve["mean"] == pytest.approx(400 * 100 * np.array(curve["demand"]) * np.exp(1 + 0.09), rel=0.02)


@pytest.mark.exhaustive
def test_the_methods_agree_where_they_should():
    components = cracks(crack_model(15)), failures(failure_model())
    document = building(
        *components, im=LEVELS, hazard=HAZARD, collapse={"median": 2, "beta": 0.4}, replacement_cost=5e4
    )
    table = calib.assess_building(document, method="compare").table("comparison")
    means = table[table.quantity.isin(["mean", "annual mean"])]
    assert means.moments.to_numpy() == pytest.approx(means.simulation.to_numpy(), rel=0.015)
    assert means.form.to_numpy() == pytest.approx(means.simulation.to_numpy(), rel=0.1)
    band = table[table.quantity.isin(["annual q05", "annual q95"])]
    assert band.moments.to_numpy() == pytest.approx(band.simulation.to_numpy(), rel=0.05)


@pytest.mark.slow
def test_form_reports_importance_and_its_check():
    for point in calib.assess_building(building(cracks(crack_model(), count=1)), method="form")["design_points"]:
        assert sum(point["importance"].values()) == pytest.approx(1)
        assert point["importance"]["demands"] == pytest.approx(0.35**2 / (0.35**2 + 0.18), abs=0.07)
        assert point["sorm"] == pytest.approx(point["sampled"], rel=4 * point["sampled_cov"] + 0.01)


@pytest.mark.exhaustive
def test_shares_of_the_epistemic_variance_and_the_plan_by_brute_force():
    models = {"vague": failure_model(5, 1, "vague"), "known": failure_model(40, 2, "known")}
    document = building(*map(failures, models.values()), im=LEVELS, hazard=HAZARD)
    edges = np.geomspace(0.1, 3, 60)
    im, rate = np.r_[np.sqrt(edges[1:] * edges[:-1]), 3], -np.diff(2e-4 * edges**-2.5, append=0)

    def variance(model):
        centre, beta = model.draws.to_numpy().T[:, :, None]
        return np.var(3000 * np.exp(0.08) * stats.norm.cdf((np.log(2 * im) - centre) / np.hypot(beta, 0.35)) @ rate)

    now = {name: variance(model) for name, model in models.items()}
    shares = calib.assess_building(document).table("models").share_of_epistemic_variance
    assert shares[0] == pytest.approx(now["vague"] / sum(now.values()), abs=0.03)

    rng, after = np.random.default_rng(0), []
    for centre, beta in models["vague"].draws.sample(250, random_state=0).to_numpy():
        tests = pd.DataFrame({"drift": np.exp(rng.normal(centre, beta, 6))})
        after.append(variance(models["vague"].update(tests, draws=2000)) + now["known"])
    plan = calib.plan_tests(document, 6)
    assert [row["name"] for row in plan["models"]] == ["vague", "known"]
    assert plan["sd_epistemic"] == pytest.approx(np.sqrt(sum(now.values())), rel=0.1)
    assert plan["models"][0]["narrowing"] == pytest.approx(1 - np.sqrt(np.mean(after) / sum(now.values())), abs=0.1)
