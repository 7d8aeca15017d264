import json
from dataclasses import replace

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from buildings import cloud, demand_model
from conftest import ROOT, reference, said
from regions import COMPONENTS, EARTHQUAKE, ECONOMY, RESILIENCE, WIND, buildings, fragility, opened, region
from scipy import stats

import calib
from calib import reliability
from calib.portfolio.exceedance.threshold import Threshold
from calib.portfolio.exposure.hazus import BuildingClass

DRIFTS = [0.4, 0.7, 0.55, 0.9, 0.35]


def calibrated():
    return [
        {
            "class": "URM",
            "model": fragility("PGA", "g", [0.2, 0.3, 0.45]),
            "states": "complete",
            "systems": ["structural", "drift-sensitive"],
        },
        {"class": "C2", "model": fragility("PID", "%", DRIFTS), "states": "moderate"},
    ]


def by_programme():
    """Simulated drift capacities, with most of their scatter between programmes."""
    rng, programme = np.random.default_rng(0), np.arange(900) % 300
    table = {"program": programme, "x": 0.5 * np.exp(rng.normal(0, 0.6, 300)[programme] + rng.normal(0, 0.3, 900))}
    return calib.fit(data=table, kind="fragility", value="x", group="program", demand_type="PID", unit="%", draws=2000)


def every_kind_of_loss():
    random = EARTHQUAKE | {"magnitude": [6, 7], "rupture_km": 20, "vs30_beta": 0.2, "vs30_range_km": 3}
    found, losses = opened(
        region(buildings(12), cell_km=3, earthquake=random, fragility=calibrated(), resilience=RESILIENCE)
    )
    wind = WIND | {"models": {"roof": fragility("PWS", "mph", [120, 135, 150])}}
    return [
        replace(losses, parts=tuple(found.seismic.economy.parts(found.seismic.standing)), own_variables=2),
        opened(region(earthquake=None, wind=wind))[1],
        opened(region(buildings(6), fragility=[{"class": "all", "model": by_programme(), "states": "moderate"}]))[1],
    ]


@pytest.mark.slow
def test_an_asset_draws_its_programme_effect_once():
    """At the median shaking, an asset's loss is a + b Φ((ln drift − θ + τ u) / σ), whatever a and b are."""
    model, table = by_programme(), buildings(2).assign(StructureType="C2")
    use = {"class": "C2", "model": model, "states": "moderate"}
    shared, apart = (opened(region(table, fragility=[use | keys]))[1] for keys in ({}, {"shared": []}))
    assert shared.size == apart.size + 2
    assert shared.mean_by_asset == pytest.approx(apart.mean_by_asset, rel=0.005)
    effect, u = np.linspace(-4, 4, 17), np.zeros((17, shared.size))
    u[:, shared.aleatory - 2] = effect
    first, second = np.array([shared.by_asset(own) for own in u]).T
    drift = calib.assess_portfolio(region(table), samples=50)["by_asset"][0]["median_drift"]
    centre, sigma, tau = model.draws.median()
    reached = stats.norm.cdf((np.log(100 * drift) - centre + tau * effect) / sigma)
    assert np.ptp(reached) > 0.9 and np.ptp(second) == 0
    assert (first - first[0]) / np.ptp(first) == pytest.approx((reached - reached[0]) / np.ptp(reached), abs=0.05)


@pytest.mark.slow
def test_gradients_against_finite_differences():
    for losses in every_kind_of_loss():
        points, steps = np.random.default_rng(0).normal(size=(2, losses.size)), 1e-5 * np.eye(losses.size)
        for u, value, gradient in zip(points, *losses.gradients(points), strict=True):
            assert value == pytest.approx(losses.ratio(u[None])[0])
            differenced = (losses.ratio(u + steps) - losses.ratio(u - steps)) / 2e-5
            assert gradient == pytest.approx(differenced, rel=1e-4, abs=1e-9)


@pytest.mark.exhaustive
def test_means_by_quadrature_against_sampling():
    for losses in every_kind_of_loss():
        u = np.random.default_rng(0).normal(size=(10_000, losses.aleatory))
        sampled = losses.ratio_by_draw(losses.field(u), u[:, losses.field.size :]).mean(axis=1)
        assert losses.mean_by_asset.sum() / losses.whole == pytest.approx(sampled.mean(), abs=3 * stats.sem(sampled))


def test_floors_take_the_acceleration_at_the_peak_response_and_the_ground_its_own():
    """So strong that a mid-rise frame is past its ultimate point, where its acceleration is Au."""
    table = buildings(1).assign(StructureType="C1", NumberOfStories=5, YearBuilt=1920, OccupancyClass="RES1")
    _, losses = opened(region(table))
    shaken = [part for part in losses.parts if part.name == "acceleration-sensitive"]
    found = sum(part.inner(np.log([[0.7], [1.5]])[part.point[0]]) for part in shaken)

    def by_hand(acceleration):
        reached = stats.norm.cdf(np.log(acceleration / np.array([0.2, 0.4, 0.8, 1.6])) / 0.6)
        return -np.diff(reached, append=0) @ [0.005, 0.027, 0.08, 0.266]

    assert found == pytest.approx(0.33 * by_hand(0.7) + 0.67 * by_hand(0.156), rel=2e-3)


def test_one_building_against_the_hazus_tables_by_hand():
    table = buildings(1).assign(StructureType="W1", YearBuilt=1990, ReplacementCost=1e6)
    found, losses = opened(
        region(table, resilience=RESILIENCE, earthquake=EARTHQUAKE | {"floor_acceleration": "elastic"})
    )
    row = calib.assess_portfolio(region(table), samples=50)["by_asset"][0]
    reached = {
        "structural": stats.norm.cdf(np.log(row["median_drift"] / np.array([0.004, 0.012, 0.04, 0.1])) / 0.4),
        "drift": stats.norm.cdf(np.log(row["median_drift"] / np.array([0.004, 0.008, 0.025, 0.05])) / 0.5),
        "acceleration": stats.norm.cdf(np.log(row["median_sa"] / np.array([0.3, 0.6, 1.2, 2.4])) / 0.6),
    }
    structural, drift, acceleration = (-np.diff(own, append=0) for own in reached.values())
    repair = (
        structural @ [0.005, 0.023, 0.117, 0.234]
        + drift @ [0.01, 0.05, 0.25, 0.5]
        + acceleration @ [0.005, 0.027, 0.08, 0.266]
    )
    assert losses.ratio(np.zeros((1, losses.size))) == pytest.approx(repair, rel=1e-3)

    area, days = (table.PlanArea * table.NumberOfStories)[0], 600 * np.array([2, 30, 90, 180]) / 180
    contents = (0.5e6 + 20 * area) * acceleration @ RESILIENCE["contents_damage"]
    others = area * structural @ (10 + 0.6 * 0.3 * days + 0.5 * 2 * 0.4 * days + 0.4 * 0.3 * days * [0, 1, 1, 1])
    whole = replace(losses, parts=tuple(found.seismic.economy.parts(found.seismic.standing)), own_variables=2)
    assert whole.by_asset(np.zeros(whole.size)) == pytest.approx(1e6 * repair + contents + others, rel=1e-3)


@pytest.mark.slow
def test_form_and_sorm_against_openturns():
    threshold = Threshold(opened(region(buildings(3)))[1], 0.55)
    size = threshold.losses.size
    function = ot.PythonFunction(size, 1, func_sample=lambda u: threshold(np.array(u))[:, None])
    function.setHessian(ot.CenteredFiniteDifferenceHessian(1e-3, function.getEvaluation()))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.0] * size)
    analysis = ot.SORM(
        solver, ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(size))), ot.Less(), 0.0)
    )
    analysis.run()
    assert threshold.design.beta == pytest.approx(analysis.getResult().getHasoferReliabilityIndex(), abs=2e-3)
    ours = reliability.sorm(threshold, threshold.design, gradient=threshold.gradient)
    assert ours == pytest.approx(analysis.getResult().getEventProbabilityHohenbichler(), rel=0.01)


@pytest.mark.exhaustive
def test_sorm_by_probes_against_the_whole_hessian():
    threshold = Threshold(opened(region(buildings(80)))[1], 0.5)
    u, design = threshold.design.point, threshold.design
    hessian = np.array([threshold.gradient(u + step) - design.gradient for step in 1e-4 * np.eye(len(u))]) / 1e-4
    ours = reliability.sorm(threshold, design, gradient=threshold.gradient)
    assert ours == pytest.approx(reliability.sorm(threshold, design, hessian=hessian), rel=0.03)


@pytest.mark.slow
def test_importance_against_crude_sampling_and_what_independence_does():
    document = region(ratios=(0.05, 0.3, 0.55))
    crude = calib.assess_portfolio(document | {"analysis": document["analysis"] | {"method": "crude"}}, seed=1)
    focused = calib.assess_portfolio(document)
    for ours, theirs in zip(focused["exceedance"], crude["exceedance"], strict=True):
        assert ours["sampled_cov"] <= 0.04
        assert ours["sampled"] == pytest.approx(
            theirs["sampled"], rel=3 * np.hypot(ours["sampled_cov"], theirs["sampled_cov"])
        )
    low, _, high = focused["exceedance"]
    assert low["uncorrelated"] > low["sampled"] and high["uncorrelated"] < high["sampled"] / 3
    assert high["evaluations"] < crude["exceedance"][-1]["evaluations"] / 5


@pytest.mark.exhaustive
def test_a_threshold_gets_the_answer_that_it_would_get_alone():
    uncertain = EARTHQUAKE | {"magnitude": [6.0, 7.0]}
    together = calib.assess_portfolio(region(ratios=(0.05, 0.3, 0.7), earthquake=uncertain))["exceedance"]
    assert len({row["evaluations"] // 100 for row in together}) > 1
    for row in together:
        (alone,) = calib.assess_portfolio(region(ratios=[row["loss_ratio"]], earthquake=uncertain))["exceedance"]
        assert alone == pytest.approx(row, rel=1e-9)


@pytest.mark.slow
def test_a_demand_models_threshold_is_a_fragility_in_intensity():
    """Drift is 0.02·Sa with β 0.4, so a drift of 0.008 is reached at a median of 0.4 g."""
    model = demand_model(cloud(2000), value="1-PID-1-1", thresholds=[0.008])
    use = {"class": "all", "model": model, "states": "complete", "systems": ["structural"]}
    table = buildings(1).assign(StructureType="W1", OccupancyClass="RES1")
    found, losses = opened(region(table, fragility=use))
    (point,) = found.seismic.standing.points.find(found.assets.site, 1.0)
    log_sa, deviation = losses.field(np.zeros((1, losses.field.size)))[0, point], losses.field.deviation[point]
    reached = stats.norm.cdf((log_sa - np.log(0.4)) / np.hypot(0.4, deviation))
    fitted = replace(losses, parts=tuple(part for part in losses.parts if part.fitted))
    assert fitted.mean_by_asset.sum() / losses.whole == pytest.approx((0.234 - 0.117) * reached, rel=0.04)


@pytest.mark.exhaustive
def test_the_epistemic_band_against_one_run_for_each_draw():
    """Ten like buildings far apart share the model's draws, so the band must not average out."""
    model = fragility("PGA", "g", [0.2, 0.3, 0.45, 0.25])
    systems = ["structural", "drift-sensitive", "acceleration-sensitive"]
    use = {"class": "all", "model": model, "states": "complete", "systems": systems}
    document = region(buildings(10).assign(StructureType="URM"), ratios=[0.4], fragility=use)
    found, losses = opened(document)
    u = np.random.default_rng(0).normal(size=(3000, losses.aleatory))
    log_pga = losses.field(u[:, : losses.field.size])[:, found.seismic.standing.points.find(found.assets.site, 0.01)]
    others = replace(losses, parts=tuple(part for part in losses.parts if not part.fitted)).ratio(
        np.c_[u, 0 * u[:, :2]]
    )
    weight = sum(part.weight for part in losses.parts if part.fitted) / losses.whole
    by_draw = [np.mean(others + stats.norm.cdf(log_pga, *draw) @ weight > 0.4) for draw in model.draws.to_numpy()[::16]]
    row = calib.assess_portfolio(document, samples=6000)["exceedance"][0]
    assert [row["q05"], row["sampled"], row["q95"]] == pytest.approx(
        [np.quantile(by_draw, 0.05), np.mean(by_draw), np.quantile(by_draw, 0.95)], abs=0.03
    )
    assert row["q95"] - row["q05"] > 0.2


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ({"StructureType": "W1", "YearBuilt": 1920}, "W1-MC"),
        ({"StructureType": "c2", "NumberOfStories": 4, "YearBuilt": 1940}, "C2M-PC"),
        ({"StructureType": "S1", "NumberOfStories": 8, "YearBuilt": 1976}, "S1H-HC"),
        ({"StructureType": "URM", "NumberOfStories": 3, "YearBuilt": 1980}, "URMM-LC"),
        ({"StructureType": "RM1", "NumberOfStories": 12, "YearBuilt": 1975}, "RM1M-MC"),
        (
            {"StructureType": "C1L", "NumberOfStories": None, "DesignLevel": "Low-Code", "OccupancyClass": "RES3B"},
            "C1L-LC",
        ),
    ],
)
def test_classing(given, name):
    assert opened(region(buildings(1).assign(**given)))[0].assets.classes[0].name == name


def test_every_class_and_its_retrofit_has_hazus_curves():
    from calib.portfolio.exposure import hazus

    for label, level in hazus._capacities():
        kind, height = (label[:-1], label[-1]) if label[:-1] in hazus.HEIGHTS else (label, "")
        for own in (BuildingClass(kind, height, level, "RES1").retrofitted(target) for target in hazus.LEVELS):
            assert own.capacity.au > 0 and all(len(own.fragility(system)[0]) == 4 for system in hazus.SYSTEMS)


def test_rows_that_cannot_be_classed_are_named_and_columns_can_be_mapped():
    table = buildings(6).rename(columns={"ReplacementCost": "Value"})
    table.loc[1, "StructureType"], table.loc[4, "YearBuilt"] = "adobe", np.nan
    document = region(table)
    with pytest.raises(calib.InputError, match="no column 'ReplacementCost'"):
        calib.assess_portfolio(document)
    document["inventory"]["columns"] = {"ReplacementCost": "Value"}
    result = calib.assess_portfolio(document, samples=50)
    assert result["buildings"] == 4 and [row["row"] for row in result["unclassed"]] == [2, 5]
    assert said(result, "row 2: not classed and left out, because 'ADOBE' is not a Hazus StructureType")


@pytest.mark.slow
def test_a_plan_keeps_its_budget_and_its_rerun_confirms_the_gain():
    table = buildings(40)
    result = calib.assess_portfolio(region(table, retrofit={"cost_ratio": 0.1, "budget": 6e5}))
    none, chosen, _, random = result["retrofit"]["plans"]
    assets = result.table("by_asset")
    assert assets.retrofit_cost[assets.retrofit].sum() == pytest.approx(chosen["cost"]) and chosen["cost"] <= 6e5
    assert chosen["beta"] - none["beta"] == pytest.approx(chosen["predicted_gain"], rel=0.25)
    assert chosen["sampled"] < random["sampled"] < none["sampled"]

    # The same buildings, entered as already retrofitted, are an independent route to the same portfolio.
    rebuilt = table.assign(DesignLevel=np.where(assets.retrofit, "MC", ""))
    rebuilt.loc[assets.retrofit & (table.StructureType == "URM"), "StructureType"] = "RM1" + assets["class"].str[3]
    again = calib.assess_portfolio(region(rebuilt))
    assert again["mean_loss_ratio"] == pytest.approx(chosen["mean"], rel=0.015)
    assert again["exceedance"][0]["form"] == pytest.approx(chosen["form"], rel=0.04)


@pytest.mark.slow
def test_resilience_by_shape_and_the_split_of_a_budget():
    resilience = RESILIENCE | {"remaining": 0.01, "loss_ratios": [0.15], "budget": 1e6}
    document = region(buildings(16), retrofit={"cost_ratio": 0.3}, resilience=resilience)
    found = calib.assess_portfolio(document, samples=1500)["resilience"]
    areas = [0.5, 0.5, 0.99 / np.log(100)]
    assert [row["mean_loss_ratio"] for row in found["shapes"]] == pytest.approx(
        (1 - found["robustness"]) * np.array(areas), rel=1e-4
    )
    none, retrofit, faster, both = found["plans"]
    assert both["sampled"] <= min(retrofit["sampled"], faster["sampled"]) and faster["form"] < none["form"]

    rich = pd.DataFrame([ECONOMY | {"income": 500}])
    both = calib.assess_portfolio(document | {"resilience": resilience | {"file": rich}}, samples=100)["resilience"][
        "plans"
    ][-1]
    assert both["faster_repair_cost"] > both["retrofit_cost"]


def wind_loss(speed):
    roof, inside = stats.norm.cdf(np.log(speed / np.array([60, 80])) / 0.2)
    return 0.2 * roof + 0.5 * (inside + 0.6 * roof - inside * 0.6 * roof)


def test_wind_at_one_site_in_closed_form_and_combined_with_the_earthquake():
    table = buildings(1).assign(Longitude=0.0, Latitude=0.0)
    hours, background = 0.5 * 6371 * np.pi / 180 / 18, 1.3 * 26.7 * 0.514444
    median = background + (55 - background) * np.exp(-0.095 * hours)
    wind, earthquake = WIND | {"return_period": 100}, EARTHQUAKE | {"return_period": 500}
    result = calib.assess_portfolio(
        region(table, [wind_loss(median * np.exp(2 * 0.15)), 0.9], wind=wind, earthquake=earthquake)
    )
    row, impossible = result["wind"]["exceedance"]
    assert row["form"] == pytest.approx(stats.norm.sf(2), rel=0.005)
    assert row["sampled"] == pytest.approx(stats.norm.sf(2), rel=3 * row["sampled_cov"])
    assert impossible["sampled"] == 0
    assert result["combined"][0]["rate"] == pytest.approx(
        row["sampled"] / 100 + result["exceedance"][0]["sampled"] / 500
    )


def test_wind_bounds_are_weighted_by_the_resistivity():
    upper = COMPONENTS.assign(bound="upper")
    table = pd.concat([upper, upper.assign(bound="lower", median=[70, 90], location_factor=0.5)])
    parts = [table[table.bound == bound].drop(columns="bound") for bound in ("upper", "lower")]
    whole, *each = (
        opened(region(earthquake=None, wind=WIND | {"file": own, "resistivity": 0.4}))[1].mean_by_asset
        for own in (table, *parts)
    )
    assert whole == pytest.approx(0.4 * sum(each))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"earthquake": EARTHQUAKE | {"gmm": "BSSA14"}}, "pygmm has no model 'BSSA14'"),
        ({"earthquake": EARTHQUAKE | {"gmm": "ChiouYoungs2014"}}, "between_event_share"),
        ({"earthquake": EARTHQUAKE | {"trace": [[38, -122]]}}, "earthquake.trace"),
        ({"earthquake": EARTHQUAKE | {"trace": [[38, 12]]}}, "longitude, then latitude"),
        ({"earthquake": EARTHQUAKE | {"parameters": {"region": "mars"}}}, "not 'mars'"),
        ({"earthquake": EARTHQUAKE | {"rupture_km": 500}}, "less than the length"),
        ({"retrofit": {"cost_ratio": {"UMR": 0.1}}}, "key 'retrofit'.*'UMR' is not a Hazus type"),
        ({"fragility": {"class": "URM", "model": ROOT / "fitted_models/wall_spalling.nc"}}, "name the Hazus state"),
        ({"fragility": {"class": "URM", "model": ROOT / "fitted_models/wall_spall_area.nc"}}, "must be a fragility"),
        ({"wind": WIND}, "return_period"),
        (
            {"earthquake": None, "wind": WIND | {"file": COMPONENTS.assign(caused_by=["", "rof: 1"])}},
            "row 2, column 'caused_by'",
        ),
    ],
)
def test_faults_are_named(change, message):
    with pytest.raises(calib.InputError, match=message):
        calib.assess_portfolio(region(**change))


@pytest.mark.exhaustive
def test_the_example_town(cli):
    result = cli("portfolio", ROOT / "examples/town.toml", "--samples", 200, "-o", "town", "--json").json
    assert "SIMULATED" in result["notes"][0]
    assert all(row["q05"] < row["sampled"] < row["q95"] for row in result["exceedance"])
    assets = pd.read_csv("town/by_asset.csv")
    assert assets.mean_loss.sum() == pytest.approx(result["mean_loss_ratio"] * result["replacement_cost"])
    with open("town/by_asset.geojson") as file:
        points = [feature["geometry"]["coordinates"] for feature in json.load(file)["features"]]
    assert points == pytest.approx(assets[["longitude", "latitude"]].to_numpy())


@pytest.mark.exhaustive
def test_berkeley_as_the_design_writes_it():
    earthquake = EARTHQUAKE | {"magnitude": 7.0, "trace": [[-122.37, 38.00], [-121.85, 37.45]]}
    result = calib.assess_portfolio(
        region(reference("region/berkeley_buildings.csv"), [0.75], 0.5, earthquake=earthquake)
    )
    row = result["exceedance"][0]
    assert result["buildings"] == 27_014 and result["variables"] > 3000
    assert row["sampled_cov"] < 0.05
    assert 100 * row["evaluations"] < 1 / (row["sampled"] * row["sampled_cov"] ** 2)


@pytest.mark.slow
def test_a_band_says_what_it_covers():
    def assessed(**keys):
        return calib.assess_portfolio(region(buildings(6), analysis={"loss_ratios": [0.1]}, **keys), samples=400)

    plain = assessed()
    assert (plain["band_covers"], plain["taken_as_known"][0]) == ([], {"name": "library curves", "share_of_mean": 1})
    model = fragility("PID", "%", DRIFTS)
    wind = WIND | {"models": {"roof": fragility("PWS", "mph", [120, 135, 150])}, "return_period": 700}
    earthquake = EARTHQUAKE | {"return_period": 475}
    some = assessed(fragility=[{"class": "C2", "model": model, "states": "moderate"}], wind=wind, earthquake=earthquake)
    assert some["band_covers"] == [model.name]
    assert 0.5 < some["taken_as_known"][0]["share_of_mean"] < 1
    assert any("rests on library curves" in text for text in some["warnings"])
    assert len(some["wind"]["band_covers"]) == 1
