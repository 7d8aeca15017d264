"""The ends of a model's range and of the hazard, and damage without money, against closed forms."""

import numpy as np
import pytest
from buildings import STRIPES, building, crack_model, cracks, failure_model, failures, inventory_building
from conftest import said
from scipy import integrate, stats

import calib

METHODS = ("simulation", "moments", "form")
CDF = stats.norm.cdf


def linear(least=0.5, greatest=2.0):
    """y = 1 + drift, with next to no scatter."""
    one = {"mean": 1, "cov": 1e-6}
    prior = {"terms": {"1": one, "drift": one}, "sigma": {"mean": 1e-7, "cov": 0.01}}
    return calib.fit({"prior": prior, "ranges": {"drift": [least, greatest]}})


@pytest.mark.slow
@pytest.mark.parametrize("method", ["simulation", "moments"])
def test_damage_is_continuous_at_the_low_end_and_repair_has_a_threshold(method):
    def means(**keys):
        document = building(cracks(linear(), count=1, unit_cost=1, **keys), im=[0.05, 0.1, 0.2499, 0.25, 5], beta=0)
        return [row["mean"] for row in calib.assess_building(document, method=method)["intensities"]]

    assert means() == pytest.approx([0.3, 0.6, 1.4994, 1.5, 3], rel=1e-3)
    assert means(repair_above=0.5) == pytest.approx([0, 0.6, 1.4994, 1.5, 3], rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("method", ["simulation", "moments"])
def test_a_curve_in_intensity_takes_no_scatter_from_the_demands(method):
    tank = calib.fit(data={"im": [0.3, 0.45, 0.5, 0.6, 0.8]}, kind="fragility", value="im", unit="g")
    result = calib.assess_building(building({"model": tank, "demand": "im", "costs": [1000]}), method=method)
    centre, beta = tank.draws.to_numpy().T
    loss = 1000 * stats.norm.cdf((np.log(0.5) - centre) / beta)
    assert result["intensities"][0]["mean"] == pytest.approx(loss.mean(), rel=0.005)
    assert result["intensities"][0]["sd_epistemic"] == pytest.approx(loss.std(), rel=0.05)


@pytest.mark.slow
def test_the_other_treatments_of_the_ends_by_quadrature():
    levels = np.geomspace(0.1, 3, 9)
    result = calib.assess_building(
        building(cracks(linear(), count=1, unit_cost=1), im=levels.tolist(), hazard={"k0": 1e-3, "k": 1.2})
    )
    drift, weight = np.geomspace(1e-3, 300, 20_000), np.log(3e5) / 20_000

    def annual(y):
        def given(im):
            return y @ stats.norm.pdf(np.log(drift), np.log(2 * im), 0.35) * weight

        return integrate.quad(lambda im: given(im) * 1.2e-3 * im**-2.2, 0.1, 3)[0] + given(3) * 1e-3 * 3**-1.2

    held, low = 1 + np.clip(drift, 0.5, 2), drift < 0.5
    ramp = np.where(low, 3 * drift, held)
    others = held * ~low, np.where(low, 1 + drift, held), np.where(low, ramp, 1 + drift)
    assert result["annual"]["mean"] == pytest.approx(annual(ramp), rel=0.005)
    assert [row["annual"] for row in result["edges"]] == pytest.approx([*map(annual, others)], rel=0.01)
    assert said(result, "The low end") and said(result, "The high end")


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("levels", [STRIPES, [0.8, 1.2]])
def test_collapse_is_integrated_over_the_whole_hazard_curve(method, levels):
    keys = {"hazard": {"k0": 3e-4, "k": 2.5}, "collapse": {"median": 1.1, "beta": 0.45}}
    result = calib.assess_building(building(cracks(linear()), im=levels, **keys), method=method)
    rate = 3e-4 * 1.1**-2.5 * np.exp((2.5 * 0.45) ** 2 / 2)
    assert result["annual"]["collapse_rate"] == pytest.approx(rate, rel=0.001)
    assert result["annual"]["mean"] == pytest.approx(1e9 * rate, rel=0.003)
    assert result["exceedance"][-1]["rate"] == pytest.approx(rate, rel=0.003)
    assert said(result, "under the first level") == (levels[0] > 0.5)


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize("method", METHODS)
def test_the_band_holds_a_fitted_collapse_model(method):
    falls = calib.fit(
        data={"im": 1.1 * np.exp(0.4 * stats.norm.ppf((np.arange(30) + 0.5) / 30))}, kind="fragility", value="im"
    )
    centre, beta = falls.draws.to_numpy().T
    keys = {"hazard": {"k0": 3e-4, "k": 2.5}, "collapse": {"model": falls}}
    result = calib.assess_building(building(cracks(linear()), im=[0.2, 1.0, 2.0], **keys), method=method)
    loss = 1e9 * 3e-4 * np.exp(-2.5 * centre + (2.5 * beta) ** 2 / 2)
    assert [result["annual"][key] for key in ("q05", "q95")] == pytest.approx(np.quantile(loss, (0.05, 0.95)), rel=0.04)
    assert result["intensities"][1]["sd_epistemic"] == pytest.approx(1e9 * CDF(-centre / beta).std(), rel=0.05)


@pytest.mark.exhaustive
def test_the_collapse_rate_takes_every_draw_as_the_loss_does():
    """Six tests leave a tail so long that a quarter of the draws give a rate 17 % too low."""
    falls = calib.fit(data={"im": [0.9, 1.3, 1.1, 0.7, 1.6, 1.2]}, kind="fragility", value="im", draws=16_000)
    levels = np.geomspace(1e-3, 250, 400)
    keys = {"hazard": {"im": list(levels), "rate": list(3e-4 * levels**-2.5)}, "collapse": {"model": falls}}
    annual = calib.assess_building(building(cracks(linear()), im=[0.1, 2.5], **keys), method="moments")["annual"]
    chance = CDF(np.log(levels)[:, None], *falls.draws.to_numpy().T).mean(axis=1)
    rate = integrate.trapezoid(chance * 2.5 * 3e-4 * levels**-2.5, np.log(levels))
    assert annual["collapse_rate"] == pytest.approx(rate, rel=0.003)


@pytest.mark.slow
def test_percentiles_state_an_error_that_covers_their_scatter():
    document = building(cracks(linear(1e-3, 100)))
    rows = [calib.assess_building(document, samples=2000, seed=seed)["intensities"][0] for seed in range(16)]
    for key in ("p10", "p50", "p90"):
        stated = np.mean([row[key] * row["sampling_error"][key] for row in rows])
        assert 0.3 < np.std([row[key] for row in rows], ddof=1) / stated < 1.4, key


def two_states(folder):
    (folder / "own.csv").write_text(
        "ID,Incomplete,Demand-Type,Demand-Unit,Demand-Offset,Demand-Directional,"
        "LS1-Family,LS1-Theta_0,LS1-Theta_1,LS2-Family,LS2-Theta_0,LS2-Theta_1\n"
        "wall,0,Peak Interstory Drift Ratio,unitless,0,1,lognormal,0.015,0.5,lognormal,0.02,0.5\n"
    )
    document = inventory_building([("wall", "ea", "1", "1", 4, 4)], [folder / "own.csv"])
    del document["replacement_cost"]
    return document


def test_damage_states_and_their_rates_need_no_costs(tmp_path):
    levels = np.geomspace(0.01, 100, 5).tolist()
    demands = {"im": levels, "PID": {"a": 0.015, "b": 1, "beta": 0.6}}
    result = calib.assess_building(two_states(tmp_path) | {"demands": demands, "hazard": {"k0": 1e-4, "k": 2}})
    beta, medians = np.hypot(0.5, 0.6), np.array([0.015, 0.02])
    table = result.table("damage").query("abs(im - 1) < 1e-9")
    assert table.state.tolist() == [0, 1, 2]
    assert table.probability.to_numpy() == pytest.approx(
        -np.diff([1, *CDF(np.log(0.015 / medians) / beta), 0]), abs=1e-6
    )
    rates = 1e-4 * (medians / 0.015) ** -2 * np.exp(2 * beta**2)
    assert result.table("damage_rates").rate.to_numpy() == pytest.approx(-np.diff([*rates, 0]), rel=0.005)
    assert result["annual"] is None and not result["intensities"] and "Damage alone" in repr(result)
    assert result.report(tmp_path / "page").exists()


def test_the_greater_of_two_directions_by_brute_force(tmp_path):
    document, law = two_states(tmp_path), {"a": 0.015, "b": 1, "beta": 0.6}
    (tmp_path / "own.csv").write_text((tmp_path / "own.csv").read_text().replace("unitless,0,1", "unitless,0,0"))
    demands = {"im": [1], "PID-1-1": law, "PID-1-2": law | {"a": 0.01}, "correlation": 0.4}
    rng = np.random.default_rng(0)
    drift = 1.2 * np.exp(rng.multivariate_normal(np.log([0.015, 0.01]), 0.36 * (0.4 + 0.6 * np.eye(2)), 400_000)).max(
        axis=1
    )
    reached = CDF(np.log(drift[:, None] / [0.015, 0.02]) / 0.5).mean(axis=0)
    found = calib.assess_building(document | {"demands": demands}).table("damage").probability
    assert found.to_numpy() == pytest.approx(-np.diff([1, *reached, 0]), abs=0.002)


def test_fitted_models_give_bands_and_quantities():
    fragility, model = failure_model(), crack_model(20)
    wall = {"model": model, "inputs": {"drift": "100 * PID"}, "count": 4, "scale": 3, "repair_above": 2.5}
    result = calib.assess_building(building({"model": fragility}, wall))
    centre, beta = fragility.draws.to_numpy().T
    chance = CDF(-centre / np.hypot(beta, 0.35))
    _, failed, _, repaired = result["damage"]
    assert [failed[key] for key in ("probability", "q05", "q95")] == pytest.approx(
        [chance.mean(), *np.quantile(chance, (0.05, 0.95))], abs=0.01
    )
    rng, (constant, slope, sigma) = np.random.default_rng(0), np.tile(model.draws.to_numpy().T, 20)
    y = np.exp(constant + slope * rng.normal(0, 0.35, len(slope)) + sigma * rng.normal(size=(4, len(slope))))
    total, (row,) = 3 * (y * (y > 2.5)).sum(axis=0), result["quantities"]
    assert repaired["probability"] == pytest.approx((y > 2.5).mean(), abs=0.005)
    assert [row["mean"], row["p50"], row["p90"]] == pytest.approx(
        [total.mean(), *np.quantile(total, (0.5, 0.9))], rel=0.025
    )


def test_costs_are_all_or_nothing():
    priced, bare = failures(failure_model()), {"model": failure_model()}
    with pytest.raises(calib.InputError, match="'replacement_cost' is required"):
        calib.assess_building({key: value for key, value in building(priced).items() if key != "replacement_cost"})
    with pytest.raises(calib.InputError, match=r"component\[2\].*'costs'"):
        calib.assess_building(building(priced, bare))
    with pytest.raises(calib.InputError, match="needs costs"):
        calib.plan_tests(building(bare), 5)
