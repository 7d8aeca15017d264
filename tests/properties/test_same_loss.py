"""The same building or region, stated another way, gives the same loss. Another intensity is refused."""

import json
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from generated import SIZES, House, in_other_units, losses, other_unit, pick, seeds
from regions import COMPONENTS, EARTHQUAKE, WIND, buildings, region

import calib

pytestmark = pytest.mark.slow


CHANGES = ["im_unit", "openquake", "curve_unit", "drift_unit", "law_unit", "header", "row", "cells", "column"]


@cache
def usual_losses(house):
    return losses(house.document(Path()))


@pytest.mark.first_case
@pytest.mark.parametrize("change", CHANGES)
@seeds()
def test_other_units(change, seed, tmp_path):
    house, rng = House(seed + CHANGES.index(change) % 2), np.random.default_rng(seed)
    if change.endswith("_unit"):
        quantity = "drift" if change in ("drift_unit", "law_unit") else house.intensity[1]
        other = house.but(**{change: "%" if change == "law_unit" else other_unit(rng, quantity)})
    else:
        other = house.but(hazard=change)
    assert losses(other.document(tmp_path)) == pytest.approx(
        usual_losses(house), rel=0.03 if change in ("curve_unit", "drift_unit") else 1e-3
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize("default", ["demand", "direction", "story"])
@seeds()
def test_a_default_spelled_out(default, seed, tmp_path):
    plain = House(seed).document(tmp_path)
    spelled = plain | {"component": [dict(own) for own in plain["component"]], "demands": dict(plain["demands"])}
    if default == "demand":
        spelled["component"][1]["demand"] = "PID"
    elif default == "direction":
        spelled["demands"]["PID-1-1"] = plain["demands"]["PID"]
    else:
        spelled["component"][1]["story"] = [1, 2, 3]
    assert losses(spelled) == pytest.approx(usual_losses(House(seed)), rel=1e-6)


@pytest.mark.exhaustive
@seeds()
def test_components_in_another_order_and_by_simulation(seed, tmp_path):
    plain = House(seed).document(tmp_path)
    other = plain | {"component": [own | {"name": f"part {at}"} for at, own in enumerate(plain["component"][::-1])]}
    assert losses(other) == pytest.approx(usual_losses(House(seed)), rel=0.03)
    assert losses(other, "simulation") == pytest.approx(usual_losses(House(seed)), rel=0.03)


@pytest.mark.parametrize("part", ["hazard", "openquake", "collapse", "component", "demands"])
@seeds()
def test_another_intensity_is_refused(part, seed, tmp_path):
    house, kind = House(2 + 3 * seed), pick(np.random.default_rng(seed), ["PGA", "SA(1.0)", "SA(0.2)"])
    document = house.document(tmp_path)
    if part == "collapse":
        document["collapse"] = {"model": house.on_intensity(2.0, "frame", 3, kind)}
    elif part == "component":
        document["component"][2]["model"] = house.on_intensity(0.5, "tank", 2, kind)
    elif part == "demands":
        shaking = np.geomspace(0.05, 2, 20)
        analyses = {"x": shaking, "PID": 0.01 * shaking * np.exp(0.3 * np.random.default_rng(seed).normal(size=20))}
        model = calib.fit(data=analyses, kind="demand", intensity="x", value="PID", demand_type=kind, unit="g")
        document["demands"] = {"model": model}
    else:
        document["hazard"] = house.but(hazard="header" if part == "hazard" else part).hazard_keys(tmp_path, kind)
    with pytest.raises(calib.InputError, match=r"SA\(0.5\)") as refusal:
        losses(document)
    assert kind in str(refusal.value)


def exported(model, to, path, **keys):
    model.export(path, to, **keys)
    if to == "pelicun":
        row = pd.read_csv(path).loc[0]
        return {f"{row['Demand-Type']} {key}": row[key] for key in ("LS1-Theta_0", "LS1-Theta_1")}
    found = {element.tag.split("}")[1]: element.attrib for element in ElementTree.parse(path).iter()}
    return {f"{found['imls']['imt']} {key}": float(found["params"][key]) for key in ("mean", "stddev")}


@pytest.mark.parametrize("to", ["pelicun", "openquake"])
@seeds(3)
def test_an_export_in_other_units_and_through_a_library(to, seed, tmp_path):
    house = House(seed)
    model = house.on_intensity(0.5, "tank", 2)
    other = house.but(curve_unit=other_unit(np.random.default_rng(seed), house.intensity[1])).on_intensity(
        0.5, "tank", 2
    )
    expected = exported(model, to, tmp_path / "a")
    assert exported(other, to, tmp_path / "b") == pytest.approx(expected, rel=0.01)  # the sampler's error
    model.export(tmp_path / "library.csv", "pelicun")
    again = calib.fit(kind="fragility", prior={"id": "tank", "library": str(tmp_path / "library.csv"), "worth": 1e4})
    assert exported(again, to, tmp_path / "c") == pytest.approx(expected, rel=0.02)
    if house.intensity[0].startswith("SA"):
        with pytest.raises(calib.InputError, match=r"2\.0"):
            exported(model, to, tmp_path / "d", period=2.0)


@seeds()
def test_a_model_its_export_and_a_project_give_one_loss(seed, tmp_path):
    rng = np.random.default_rng(seed)
    unit, time = pick(rng, SIZES["drift"]), pick(rng, [("hour", 24), ("week", 1 / 7)])
    model = House(seed).fragility(1.0, "PID", unit, SIZES["drift"][unit], "wall", 1)
    model.export(tmp_path / "curve.csv", "pelicun")
    (tmp_path / "walls.csv").write_text("ID,Units,Location,Direction,Theta_0,Blocks\nwall,ea,1,1,12,12\n")
    costs = f"wall-Cost,1 EA,USD,900\nwall-Time,1 EA,{time[0]},{2 * time[1]}\n"
    (tmp_path / "costs.csv").write_text("ID,Quantity-Unit,DV-Unit,DS1-Theta_0\n" + costs)
    drifts = pd.DataFrame({"1-PID-1-1": 0.01 * np.exp(0.3 * rng.normal(size=40))})
    drifts.to_csv(tmp_path / "response.csv")
    settings = {
        "Demands": {"Calibration": {"ALL": {"DistributionFamily": "lognormal"}}},
        "Asset": {"ComponentAssignmentFile": "walls.csv", "ComponentDatabasePath": "curve.csv"},
        "Losses": {"Repair": {"ConsequenceDatabasePath": "costs.csv", "ReplacementCost": {"Median": 1e6}}},
    }
    (tmp_path / "input.json").write_text(json.dumps({"DL": settings}))
    file = in_other_units(100 * drifts, {"1-PID-1-1": "drift"}, pick(rng, ["row", "header"]), rng, tmp_path / "own.csv")
    document = {"replacement_cost": 1e6, "demands": {"im": [1.0], "file": file, "fit": {"ALL": {}}}}
    inventory = {"file": tmp_path / "walls.csv", "libraries": [tmp_path / "curve.csv", tmp_path / "costs.csv"]}
    found = [
        calib.assess_building(given)["intensities"][0]
        for given in (
            document | {"component": [{"model": model, "count": 12, "costs": [900], "times": [2]}]},
            document | {"inventory": inventory},
            document | {"inventory": inventory | {"models": {"wall": model}}},
            tmp_path / "input.json",
        )
    ]
    assert [row["mean"] for row in found] == pytest.approx([found[0]["mean"]] * 4, rel=0.02)
    assert [row["time"]["mean"] for row in found] == pytest.approx([found[0]["time"]["mean"]] * 4, rel=0.03)


@pytest.mark.exhaustive
@seeds()
def test_a_region_in_other_units(seed, tmp_path):
    rng, house = np.random.default_rng(seed), House(3 * seed)
    table = buildings(8, seed).assign(Vs30=rng.uniform(200, 700, 8))
    unit = other_unit(rng, "acceleration")
    speeds = {"median": "velocity"}, pick(rng, ["row", "header"]), rng, tmp_path / "wind.csv"
    files = (
        in_other_units(table, {"Vs30": "velocity"}, "header", rng, tmp_path / "town.csv"),
        in_other_units(COMPONENTS, *speeds),
    )

    def means(inventory, components, model):
        hazards = {
            "earthquake": EARTHQUAKE | {"return_period": 500},
            "wind": WIND | {"return_period": 100, "file": components},
        }
        fragility = {"class": "URM", "model": model, "states": ["moderate"]}
        result = calib.assess_portfolio(region(inventory, fragility=[fragility], **hazards), samples=50)
        return result["mean_loss_ratio"], result["wind"]["mean_loss_ratio"]

    expected = means(table, COMPONENTS, house.on_intensity(0.3, "URM", 1))
    assert means(*files, house.but(curve_unit=unit).on_intensity(0.3, "URM", 1)) == pytest.approx(expected, rel=0.003)
