"""Small pelicun projects with simulated analyses and illustrative costs, each with several settings drawn at random."""

import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

P58, BUILDINGS, STORIES = "FEMA P-58", "Hazus Earthquake - Buildings", "Hazus Earthquake - Stories"
LIFELINES = "Hazus Earthquake - Lifeline Facilities"
DATASETS = {
    P58: "seismic/building/component/FEMA P-58 2nd Edition",
    BUILDINGS: "seismic/building/portfolio/Hazus v6.1",
    STORIES: "seismic/building/subassembly/Hazus v5.1",
}
G = {"in": 386.0886, "ft": 32.17405, "m": 9.80665}
REPAIR, ANALYSES, REALISATIONS = "Losses/Repair", 60, 3000
# The unit, a quantity, and the directions.
P58_PARTS = {
    "B.10.44.001": ("ft2", 576, "1,2"),
    "B.10.41.002a": ("ea", 6, "1"),
    "C.10.11.001a": ("m", 90, "1,2"),
    "B.20.22.031": ("m2", 60, "2"),
    "C.30.32.001a": ("ft2", 1500, "0"),
}
DRIFT = {"Demand-Type": "Peak Interstory Drift Ratio", "Demand-Unit": "rad"}


@dataclass
class Project:
    rng: np.random.Generator
    library: str
    stories: int
    length: str
    settings: dict = field(default_factory=dict)  # by their paths under DL
    demands: dict = field(default_factory=dict)  # by label: a median in rad or g
    parts: list = field(default_factory=list)
    tables: dict = field(default_factory=dict)  # further files: rows by ID
    has_units_row: bool = False
    has_failures: bool = False
    hours: bool = False  # pelicun's times then come in hours

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def between(self, low, high):
        """As a number or as text, since projects have both."""
        value = float(f"{self.rng.uniform(low, high):.3g}")
        return self.pick(value, str(value))

    def add_part(self, name, unit, quantity, location, direction):
        row = {"ID": name, "Units": unit, "Location": location, "Direction": direction, "Theta_0": quantity}
        self.parts.append(row | {"Blocks": self.pick(1, 1, 3)})

    def add_curve(self, name, cells):
        self.settings["Asset/ComponentDatabasePath"] = "curves.csv"
        usual = {"Incomplete": 0, "Demand-Offset": 0, "Demand-Directional": 1}
        self.tables.setdefault("curves.csv", {})[name] = usual | cells

    def add_costs(self, name, unit, cost, days=10, time_unit="worker_day"):
        self.settings[f"{REPAIR}/ConsequenceDatabasePath"] = "costs.csv"
        rows = self.tables.setdefault("costs.csv", {})
        scatter = self.pick({}, {"DS1-Family": "lognormal", "DS1-Theta_1": 0.4})
        usual = {"Incomplete": 0, "Quantity-Unit": unit}
        rows[f"{name}-Cost"] = usual | {"DV-Unit": "USD_2011", "DS1-Theta_0": cost} | scatter
        rows[f"{name}-Time"] = usual | {"DV-Unit": time_unit, "DS1-Theta_0": days}

    @property
    def acceleration(self):
        """One g, in the unit of the demand file."""
        return 1.0 if self.has_units_row else G[self.length]


def plain(rng):
    library = [P58, P58, P58, P58, BUILDINGS, STORIES][rng.integers(6)]
    own = Project(rng, library, int(rng.integers(1, 4)), str(rng.choice(list(G))), has_units_row=rng.random() < 0.4)
    drift = rng.uniform(0.006, 0.016)
    for direction in (1, 2):
        own.demands |= {f"PID-{story}-{direction}": drift for story in range(1, own.stories + 1)}
        own.demands |= {f"PFA-{floor}-{direction}": 0.5 + 0.2 * floor for floor in range(own.stories + 1)}
        own.demands |= {f"PRD-1-{direction}": 1.5 * drift, f"SA_1.13-0-{direction}": 0.6}
    own.demands |= {"SA_0.3-0-1": 1.1, "PGA-1-1": 0.5}
    process = library if library != STORIES else BUILDINGS
    if library == P58:
        for name in rng.choice(list(P58_PARTS), 2, replace=False):
            unit, quantity, directions = P58_PARTS[name]
            own.add_part(name, unit, quantity, own.pick("all", "1", "top", f"1--{own.stories}"), directions)
    elif library == BUILDINGS and rng.random() < 0.3:
        process = LIFELINES
        own.add_part("LF.W1.MC", "ea", 1, "1", "1")
    else:
        where = "1" if library == BUILDINGS else "all"
        for name, location in (("STR.W1.MC", where), ("NSD", where), ("NSA.MC", "roof")):
            own.add_part(name, "ea", 1, location, "0")
    own.settings = {
        "Demands/DemandFilePath": "response.csv",
        "Demands/SampleSize": own.pick(REALISATIONS, str(REALISATIONS)),
        "Demands/Calibration/ALL/DistributionFamily": "lognormal",
        "Asset/ComponentAssignmentFile": "parts.csv",
        "Asset/ComponentDatabase": library,
        "Asset/NumberOfStories": own.pick(own.stories, str(own.stories)),
        "Asset/OccupancyType": "RES1",
        "Damage/DamageProcess": process,
        f"{REPAIR}/ConsequenceDatabase": library,
        f"{REPAIR}/MapApproach": "Automatic",
        f"{REPAIR}/DecisionVariables": {"Cost": True, "Time": True, "Carbon": False, "Energy": False},
        "Options/Seed": 1,
        "Options/Verbose": False,
        "Outputs/Format": {"CSV": True, "JSON": False},
    }
    return own


def raw_demands(own):
    own.settings = {path: value for path, value in own.settings.items() if "Calibration" not in path}
    own.settings["Demands/CoupledDemands"] = own.pick(True, False)


def calibration(own):
    own.settings["Demands/Calibration/ALL/DistributionFamily"] = "lognormal"
    if own.rng.random() < 0.5:
        own.settings["Demands/Calibration/ALL/AddUncertainty"] = own.between(0.2, 0.5)
    kind = own.pick("PID", "PID", "PRD", "PFA", "SA", "SA_1.13")
    group = {"DistributionFamily": own.pick("lognormal", "lognormal", "normal", "empirical")}
    is_drift = kind in ("PID", "PRD")
    if not is_drift and own.rng.random() < 0.5:
        group["Unit"] = "g"
    if own.rng.random() < 0.6 and group["DistributionFamily"] != "empirical":
        group["AddUncertainty"] = own.pick("", "N/A", own.between(0.1, 0.4), own.between(0.1, 0.4))
    if own.rng.random() < 0.4:
        greatest = 0.05 if is_drift else 2.0 if "Unit" in group else 20.0
        group |= own.pick({"TruncateUpper": greatest}, {"TruncateLower": str(greatest / 20), "TruncateUpper": ""})
    own.settings[f"Demands/Calibration/{kind}"] = group


def collapse_limits(own):
    limits = {"PID": 0.022, "PRD": 0.03, "PFA": 1.5 * own.acceleration}
    limits |= {"SA_1.13": 0.8 * own.acceleration, "SA_0.3": 1.4 * own.acceleration}
    kind = own.pick(*limits)
    own.settings[f"Demands/CollapseLimits/{kind}"] = own.between(limits[kind], 1.2 * limits[kind])


def failed_analyses(own):
    own.has_failures = True


def collapse(own):
    medians = {"PID": 0.035, "PRD": 0.04, "PGA": 0.9, "SA_1.13": 1.0, "SA_0.3": 1.8}
    kind = own.pick(*medians, "SA_1.13")
    median = medians[kind] * (1 if kind in ("PID", "PRD") else G[own.length])
    curve = {"DemandType": kind, "CapacityMedian": own.between(0.8 * median, 1.2 * median)}
    if family := own.pick("lognormal", "lognormal", "normal", None):
        curve |= {"CapacityDistribution": family, "Theta_1": own.between(0.2, 0.4)}
    own.settings["Damage/CollapseFragility"] = curve
    if own.rng.random() < 0.2:
        own.settings["Damage/ScalingSpecification/collapse-0-1"] = {"ALL": "*1.3"}
    if own.rng.random() < 0.8:
        replacement(own)


def irreparable(own):
    median = own.between(0.004, 0.012)
    own.settings["Damage/IrreparableDamage"] = {"DriftCapacityMedian": median, "DriftCapacityLogStd": 0.3}
    source = own.pick("inferred", "inferred", "inferred", "analysed", "none")
    if source == "inferred":
        ways = own.pick(("1", "2"), ("1", "2"), ("1", "2"), ("2",), ("x-direction", "y-direction"))
        yields = {way: own.between(0.002, 0.008) for way in ways}
        own.settings["Demands/InferResidualDrift"] = {"method": P58} | yields
    elif source == "analysed":
        own.demands |= {f"RID-{story}-1": 0.004 for story in range(1, own.stories + 1)}
    if own.rng.random() < 0.8:
        replacement(own)


def replacement(own):
    is_p58 = own.library == P58
    stated = {"Cost": ("USD_2011", 6e5) if is_p58 else own.pick(*[("loss_ratio", 1)] * 7, ("USD", 6e5))}
    if own.rng.random() < 0.8:
        stated["Time"] = (
            (own.pick(*["worker_day"] * 5, "day"), 800) if is_p58 else own.pick(("day", 400), ("hour", 9e3))
        )
    if own.rng.random() < 0.15:
        stated |= {"Carbon": ("kg", 1e5), "Energy": ("MJ", 1e6)}
    for what, (unit, median) in stated.items():
        keys = {"Unit": unit, "Median": own.pick(median, str(median))}
        if family := own.pick(None, "lognormal", "normal"):
            keys |= {"Distribution": family, "Theta_1": own.between(0.1, 0.5)}
        own.settings[f"{REPAIR}/Replacement{what}"] = keys


def economy(own):
    floors = own.pick("AcrossFloors", "AcrossFloors", "AcrossFlorrs")  # the schema's own spelling
    across = {floors: own.pick(True, False), "AcrossDamageStates": own.pick(True, False)}
    own.settings["Options/EconomiesOfScale"] = across
    own.settings["Options/ListAllDamageStates"] = own.pick(True, False)


def multipliers(own):
    kind = own.pick("ALL", "PFA", "PID", "PRD", "SA", "SA_1.13")
    own.settings["Options/NonDirectionalMultipliers"] = {kind: own.pick(1.0, 1.5)}
    if own.library == P58 and kind.startswith("SA"):
        spectral_component(own, directional=0)


def spectral_component(own, directional=1):
    period = own.pick("1.13", "0.3") if directional else "1.13"
    cells = {"Demand-Type": f"Spectral Acceleration|{period}", "Demand-Unit": "g", "Demand-Directional": directional}
    own.add_curve("X.SA", cells | {"LS1-Family": "lognormal", "LS1-Theta_0": 1.0, "LS1-Theta_1": 0.3})
    own.add_costs("X.SA", "1 EA", 1e5)
    own.add_part("X.SA", "ea", 1, "0", "1")


def own_component(own):
    family, first, second = own.pick(
        ("lognormal", 0.012, 0.4),
        ("normal", 0.012, 0.3),
        ("normal_std", 0.012, 0.003),
        ("uniform", 0.005, 0.02),
        (None, 0.012, None),
    )
    cells = {"LS1-Family": family, "LS1-Theta_0": first, "LS1-Theta_1": second}
    if family in ("lognormal", "normal") and own.rng.random() < 0.3:
        cells["LS1-TruncateLower"] = 0.008
    own.add_curve("X.PID", DRIFT | cells)
    listed, quantity, priced = own.pick(
        ("ton", 10, "1 TN"),
        ("lb", 2e4, "1000 kg"),
        ("km", 0.3, "100 LF"),
        ("m3", 3, "10 ft3"),
        ("kV", 10, "1 KV"),
        ("A", 1000, "100 AP"),
        ("ea", 10, "1 EA"),
    )
    own.add_costs("X.PID", priced, own.pick(8000, "9000,6000|2,12"))
    own.add_part("X.PID", listed, quantity, "1", "1,2")


def loss_function(own):
    own.add_part("L.1", *own.pick(("ea", 2), ("m2", 2), ("ft2", 20)), "1", "1")
    unit = {"ea": "1 EA", "m2": "1 m2", "ft2": "10 SF"}[own.parts[-1]["Units"]]
    cells = DRIFT | {"Demand-Offset": 0, "Demand-Directional": 1, "Incomplete": 0, "Quantity-Unit": unit}
    cells |= {"DV-Unit": "USD_2011", "LossFunction-Theta_0": "0,40000,40000|0,0.03,10"}
    # pelicun tells the two kinds of table apart by their columns, so this one stands alone.
    own.tables["functions.csv"] = {"L.1-Cost": cells}
    own.settings[f"{REPAIR}/ConsequenceDatabasePath"] = "functions.csv"


def changed_cost(own):
    name = own.parts[0]["ID"]
    units = {"B.10.44.001": "144 SF", "B.10.41.002a": "1 EA", "C.10.11.001a": "100 LF", "B.20.22.031": "30 SF"}
    row = {"Quantity-Unit": units.get(name, "250 SF"), "DV-Unit": "USD_2011"}
    row |= own.pick({"DS1-Theta_0": 5000}, {"DS2-Theta_0": "9000,4000|1,8"}, {"DS1-Theta_1": 0.9})
    own.tables.setdefault("costs.csv", {})[f"{name}-Cost"] = row
    own.settings[f"{REPAIR}/ConsequenceDatabasePath"] = "costs.csv"


def changed_curve(own):
    cells = {"LS1-Family": "lognormal", "LS1-Theta_0": 0.008, "LS1-Theta_1": 0.5}
    own.add_curve(own.parts[0]["ID"], DRIFT | cells | {"Demand-Directional": 0})


def times_in_hours(own):
    own.hours, own.settings[f"{REPAIR}/ConsequenceDatabase"] = True, "None"
    for part in own.parts:
        own.add_costs(part["ID"], f"{part['Theta_0']} {part['Units']}", 2e4, 48, "hour")


def scaling(own):
    part = own.pick(*own.parts)
    story = {"top": own.stories, "roof": own.stories + 1, "0": 0}.get(part["Location"], 1)
    place = own.pick(*[f"{part['ID']}-{story}-{part['Direction'][0]}"] * 4, part["ID"])
    change = own.pick("*0.6", "/1.5", "*1.4", "+0.003", ["*0.7"])
    own.settings[f"Damage/ScalingSpecification/{place}"] = {own.pick("ALL", "LS1"): change}


def uncertain_quantity(own):
    family, spread = own.pick(("lognormal", 0.5), ("normal", 0.2))
    own.parts[0] |= {"Family": family, "Theta_1": spread}


def library_names(own):
    old = {P58: "FEMA_P58_2nd", BUILDINGS: "Hazus_EQ_bldg", STORIES: "Hazus_EQ_story"}[own.library]
    curves, costs = own.pick([DATASETS[own.library]] * 2, (f"damage_DB_{old}.csv", f"loss_repair_DB_{old}.csv"))
    own.settings |= {"Asset/ComponentDatabase": curves, f"{REPAIR}/ConsequenceDatabase": costs}


def other_process(own):
    own.settings["Damage/DamageProcess"] = own.pick("None", "Hazus Earthquake", P58, BUILDINGS)


def loss_map(own):
    names = [part["ID"] for part in own.parts]
    priced = {name: name if own.library == P58 else f"{name.split('.')[0]}.COM1" for name in names}
    own.tables["map.csv"] = {name: {"Repair": priced[name]} for name in names[: own.pick(1, len(names))]}
    own.settings |= {f"{REPAIR}/MapApproach": "User Defined", f"{REPAIR}/MapFilePath": "map.csv"}


def sampling(own):
    method = own.pick("MonteCarlo", "LHS", "LHS_midpoint")
    own.settings["Options/Sampling"] = {"SamplingMethod": method, "SampleSize": REALISATIONS, "PreserveRawOrder": True}
    own.settings["Options/RepairCostAndTimeCorrelation"] = own.pick(0.0, 0.6)


def seldom_set(own):
    own.settings |= own.pick(
        {"Options/DemandOffset": {"PFA": -1, "PFV": -1}},
        {"Options/DemandOffset": {"PFA": 0}},
        {"Options/CustomDemandTypes": {"Story Torsion": {"Acronym": "TOR", "UnitType": "rotation"}}},
        {"Demands/DemandCloning": {"PGA-1-1": ["PGA-1-1", "PGA-2-1"]}},
        {"Demands/Calibration/ALL/DistributionFamily": "lognormal", "Demands/Calibration/ALL/CensorUpper": 25.0},
        {"DemandAssessment/Calibration/Marginals": {"ALL": {"DistributionFamily": "lognormal"}}},
        {"ApplicationData/ground_failure": own.pick(True, False)},
    )


OF_P58 = [spectral_component, own_component, own_component, loss_function, changed_cost, changed_curve, times_in_hours]
OF_ANY = [raw_demands, calibration, calibration, collapse_limits, failed_analyses, collapse, collapse, irreparable]
OF_ANY += [economy, multipliers, scaling, uncertain_quantity, library_names, other_process, loss_map, sampling]


def generated(seed):
    own = plain(np.random.default_rng(seed))
    options = [*(OF_P58 if own.library == P58 else []), *OF_ANY, seldom_set]
    chosen = own.rng.choice(len(options), own.rng.integers(3, 7), replace=False)
    for option in dict.fromkeys(options[at] for at in sorted(chosen)):
        option(own)
    return own


def response(own):
    shared = own.rng.standard_normal(ANALYSES)
    columns, units = {}, {}
    for label, median in own.demands.items():
        is_drift = label[:3] in ("PID", "PRD", "RID")
        scatter = np.exp(0.33 * shared + 0.22 * own.rng.standard_normal(ANALYSES))
        columns[f"1-{label}"] = median * scatter * (1 if is_drift else own.acceleration)
        units[f"1-{label}"] = "rad" if is_drift else "g"
    if own.has_failures:
        columns["1-ERROR-0-0"], units["1-ERROR-0-0"] = (shared > 1.2).astype(int), "unitless"
    table = pd.DataFrame(columns).round(6)
    return pd.concat([pd.DataFrame(units, index=["Units"]), table]) if own.has_units_row else table


def write(own, folder: Path):
    folder.mkdir(parents=True, exist_ok=True)
    content = {"GeneralInformation": {"units": {"length": own.length}}, "DL": {}}
    for path, value in own.settings.items():
        *steps, key = path.split("/")
        group = content["DL"]
        for step in steps:
            group = group.setdefault(step, {})
        group[key] = value
    (folder / "input.json").write_text(json.dumps(content, indent=1))
    response(own).to_csv(folder / "response.csv")
    pd.DataFrame(own.parts).to_csv(folder / "parts.csv", index=False)
    for name, rows in own.tables.items():
        pd.DataFrame(list(rows.values()), index=list(rows)).to_csv(folder / name, index_label="ID")
    return folder / "input.json"
