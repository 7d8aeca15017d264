"""The effect that a whole building shares, against closed forms and brute force. All tables here are simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from buildings import HAZARD, building, cracks, failures
from conftest import said
from scipy import stats

import calib

METHODS = {"simulation": 0.05, "moments": 0.02, "form": 0.1}


def programmes(count=12, specimens=5, seed=0):
    """log y = 1 + log(drift) + 0.5 u + 0.2 v + 0.25 ε."""
    rng, specimen = np.random.default_rng(seed), np.arange(count * specimens).repeat(2)
    table = pd.DataFrame({"program": [f"P{at}" for at in specimen // specimens], "specimen": specimen})
    table["drift"] = rng.permutation(np.geomspace(1e-3, 100, len(table)))
    effect = rng.normal(0, 0.5, count)[specimen // specimens] + rng.normal(0, 0.2, count * specimens)[specimen]
    return table.assign(y=table.drift * np.exp(1 + effect + rng.normal(0, 0.25, len(table))))


def fitted(group=("program", "specimen"), count=12, **keys):
    terms = {"terms": ["1", "log(drift)"], "transform": "log", "eliminate": False, "draws": 8000}
    return calib.fit(programmes(count), value="y", group=list(group), name="cracks", **terms | keys)


@pytest.fixture(scope="module")
def model():
    return fitted()


def at_one_percent(*components, method="moments"):
    return calib.assess_building(building(*components, beta=0, replacement_cost=1e15), method=method)["intensities"][0]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_three_parts_match_the_closed_form(model, method):
    """Given the parameters and the effect, a unit's cost is lognormal. Two components share the one effect."""
    model = fitted(count=80) if method == "form" else model  # FORM is linear, so it needs τ to be well known
    constant, _, sigma, shared, own = model.draws.to_numpy().T
    within, units = sigma**2 + own**2 + 0.3**2, 32
    mean = units * 100 * np.exp(constant + (within + shared**2) / 2)
    of_building = mean**2 * np.expm1(shared**2)
    rest = mean**2 * np.exp(shared**2) * np.expm1(within) / units
    row = at_one_percent(cracks(model, count=16, name="a"), cracks(model, count=16, name="b"), method=method)
    assert row["mean"] == pytest.approx(mean.mean(), rel=METHODS[method] / 4)
    assert row["sd"] ** 2 == pytest.approx(row["sd_aleatory"] ** 2 + row["sd_epistemic"] ** 2)
    assert row["sd_building"] == pytest.approx(np.sqrt(of_building.mean()), rel=METHODS[method])
    assert row["sd_aleatory"] == pytest.approx(np.sqrt((of_building + rest).mean()), rel=METHODS[method])
    if method != "form":
        assert row["sd_epistemic"] == pytest.approx(mean.std(), rel=METHODS[method])


@pytest.mark.slow
def test_it_does_not_average_out_unless_asked_to(model):
    one, many, apart = (
        at_one_percent(cracks(model, **keys)) for keys in ({"count": 1}, {"count": 160}, {"count": 160, "shared": []})
    )
    assert many["sd_building"] / many["mean"] == pytest.approx(one["sd_building"] / one["mean"], rel=0.01)
    assert many["sd_aleatory"] / many["mean"] > 0.45 and apart["sd_aleatory"] / apart["mean"] < 0.1
    assert apart["sd_building"] == 0 and apart["mean"] == pytest.approx(many["mean"], rel=0.005)


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize("method", METHODS)
def test_the_building_band_by_brute_force(model, method):
    constant, slope, sigma, shared, own = model.draws.to_numpy().T
    effect = shared * np.random.default_rng(0).normal(size=(20, len(shared)))
    first, last, k = 0.2, 0.5, HAZARD["k"]
    of_hazard = HAZARD["k0"] * (k * (first ** (slope - k) - last ** (slope - k)) / (k - slope) + last ** (slope - k))
    base = 400 * 2**slope * of_hazard * np.exp(constant + (sigma**2 + own**2 + 0.3**2 + (0.35 * slope) ** 2) / 2)
    annual = calib.assess_building(building(cracks(model), im=(first, last), hazard=HAZARD), method=method)["annual"]
    band = np.quantile(base * np.exp(effect), (0.05, 0.95))
    assert [annual["building_q05"], annual["building_q95"]] == pytest.approx(band, rel=max(METHODS[method], 0.04))
    band = np.quantile(base * np.exp(shared**2 / 2), (0.05, 0.95))
    assert [annual["q05"], annual["q95"]] == pytest.approx(band, rel=max(METHODS[method], 0.04))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["simulation", "moments"])
def test_a_fragility_shares_its_effect(method):
    table = programmes().assign(capacity=lambda own: own.y / own.drift / np.e)
    fragility = calib.fit(table, kind="fragility", value="capacity", group="program", demand_type="PID", unit="%")
    centre, beta, tau = fragility.draws.to_numpy().T
    given = 40 * 500 * stats.norm.cdf((tau * np.random.default_rng(0).normal(size=(200, len(tau))) - centre) / beta)
    row = at_one_percent(failures(fragility, count=40, costs=[500]), method=method)
    assert row["mean"] == pytest.approx(given.mean(), rel=0.01)
    assert row["sd_building"] == pytest.approx(np.sqrt(given.var(axis=0).mean()), rel=METHODS[method])


@pytest.mark.slow
def test_the_rule_for_which_groups_are_shared(model):
    def run(own, **keys):
        return calib.assess_building(building({"model": own, "inputs": {"drift": "100 * PID"}} | keys))

    def shared(own, **keys):
        return [row["group"] for row in run(own, **keys)["shared"]]

    lone = fitted(["specimen"])
    assert shared(model) == shared(fitted(["program"])) == ["program"]
    assert shared(model, shared=["specimen", "program"]) == ["program", "specimen"]
    assert shared(lone) == ["specimen"] and said(run(lone), "look like single specimens")
    assert shared(fitted(["specimen"], per_unit="specimen")) == []
    for keys, cause in (
        ({"shared": "programme"}, "Did you mean 'program'"),
        ({"levels": {"lab": "P1"}}, "not a group of 'cracks'"),
        ({"levels": {"program": "Ours"}}, "knows no program 'Ours'"),
    ):
        with pytest.raises(calib.InputError, match=cause):
            run(model, **keys)
    with pytest.raises(calib.InputError, match="'per_unit' names 'wall'"):
        fitted(per_unit="wall")


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_known_level_takes_its_fitted_effect(model, method):
    constant, _, sigma, _, own = model.draws.to_numpy().T
    effects = model._fitted.effects[0]
    effect = effects.draws[:, effects.levels.index("P3")]
    given = 1600 * np.exp(constant + effect + (sigma**2 + own**2 + 0.3**2) / 2)
    row = at_one_percent(cracks(model, count=16, levels={"program": "p3"}), method=method)
    assert row["mean"] == pytest.approx(given.mean(), rel=0.01)
    assert np.hypot(row["sd_building"], row["sd_epistemic"]) == pytest.approx(
        given.std(), rel=max(METHODS[method], 0.04)
    )
    assert 0 < row["sd_building"] / row["mean"] < 0.2


@pytest.mark.slow
def test_two_known_specimens_keep_what_they_have_in_common(model):
    constant, _, sigma, _, _ = model.draws.to_numpy().T
    programme, specimen = model._fitted.effects
    effect = programme.draws[:, [programme.levels.index("P0")]] + specimen.draws[:, [*map(specimen.levels.index, "01")]]
    given = 100 * np.exp(constant + (sigma**2 + 0.3**2) / 2) * np.exp(effect).sum(axis=1)
    row = at_one_percent(*(cracks(model, count=1, name=name, levels={"specimen": name}) for name in "01"))
    assert row["mean"] == pytest.approx(given.mean(), rel=0.01)
    assert np.hypot(row["sd_building"], row["sd_epistemic"]) == pytest.approx(given.std(), rel=0.04)


@pytest.mark.exhaustive
def test_the_plan_foresees_what_an_inspection_does(model):
    """Against simulating a building, adding six of its walls, and fitting again."""

    def log_variance(own, level=None):
        """Of the building's mean loss at 1 % drift, from the draws alone."""
        constant, _, sigma, shared, within = own.draws.to_numpy().T
        known = own._fitted.effects[0]
        effect = known.draws[:, known.levels.index(level)] if level else 0
        return np.var(constant + effect + (sigma**2 + within**2) / 2) + (0 if level else np.mean(shared**2))

    plan = calib.plan_tests(building(cracks(model), beta=0), 6)["models"][0]
    rng, after = np.random.default_rng(0), []
    for at in rng.integers(8000, size=5):
        constant, slope, sigma, shared, own = model.draws.to_numpy()[at]
        drift = rng.choice(programmes().drift, 6)
        y = np.exp(constant + slope * np.log(drift) + shared * rng.normal() + rng.normal(0, np.hypot(sigma, own), 6))
        updated = model.update({"program": ["Ours"] * 6, "specimen": 1000 + np.arange(6), "drift": drift, "y": y})
        after.append(log_variance(updated, "Ours"))
    expected = 1 - np.sqrt(np.mean(after) / log_variance(model))
    assert plan["building_narrowing_by_inspection"] == pytest.approx(expected, abs=0.06)
    assert plan["building_narrowing_by_tests"] < 0.05


def test_a_level_needs_a_file_that_holds_effects(model):
    old = calib.Model(replace(model._fitted, effects=()))
    with pytest.raises(calib.InputError, match="without its group effects"):
        calib.assess_building(building(cracks(old, levels={"program": "P1"})))


@pytest.mark.slow
def test_a_small_effect_beside_an_uncertain_collapse_is_within_its_stated_error():
    model = fitted(count=80)  # so that τ has no tail that would reach the cap
    constant, _, sigma, shared, own = model.draws.to_numpy().T
    repair = 400 * np.exp(constant + (sigma**2 + own**2 + 0.3**2 + shared**2) / 2)
    standing = stats.norm.cdf(0.3 * stats.norm.ppf((np.arange(1000) + 0.5) / 1000) / 0.4)
    expected = np.sqrt(np.mean(standing**2) * np.mean(repair**2 * np.expm1(shared**2)))
    uncertain = {"collapse": {"median": 0.5, "beta": 0.4}, "epistemic": {"collapse": 0.3}}
    document = building(cracks(model), beta=0, replacement_cost=20_000, **uncertain)
    rows = [calib.assess_building(document, seed=seed)["intensities"][0] for seed in range(6)]
    errors = np.array([row["sd_building"] / expected - 1 for row in rows])
    assert rows[0]["sd_epistemic"] > 5 * expected
    assert (abs(errors) < [3 * row["sampling_error"]["sd_building"] for row in rows]).all()
