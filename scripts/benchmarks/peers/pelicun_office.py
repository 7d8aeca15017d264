"""pelicun's repair cost and time for the office: FOLDER SAMPLES plain|replacement STRIPE:SA ..."""

import json
import sys
import warnings

import numpy as np
import pandas as pd
from pelicun.assessment import Assessment
from pelicun.base import convert_to_MultiIndex

warnings.simplefilter("ignore")
folder, samples, replacement = sys.argv[1], int(sys.argv[2]), sys.argv[3] == "replacement"
P58 = "PelicunDefault/FEMA P-58/"
TOTAL_LOSSES = pd.DataFrame(
    {
        "Incomplete": 0,
        "Demand-Type": ["Residual Interstory Drift Ratio", *["Peak Spectral Acceleration|1.13"] * 2],
        "Demand-Unit": ["rad", "g", "g"],
        "Demand-Offset": 0,
        "Demand-Directional": 1,
        "LS1-Family": ["lognormal", None, "lognormal"],
        "LS1-Theta_0": [0.01, 1e10, 1.35],
        "LS1-Theta_1": [0.3, None, 0.5],
    },
    index=["excessiveRID", "irreparable", "collapse"],
)


def assess(stripe, sa):
    assessment = Assessment({"PrintLog": False, "Seed": stripe})
    assessment.stories = 4
    given = convert_to_MultiIndex(pd.read_csv(f"{folder}/demands.csv", index_col=0), axis=0).loc[str(stripe)]
    units = ["g" if kind == "PFA" else "rad" for kind, *_ in given.index]
    marginals = pd.DataFrame(
        {"Units": units, "Family": "lognormal", "Theta_0": given["median"], "Theta_1": given["log_std"]}
    )
    correlation = pd.DataFrame(np.ones((len(given), len(given))), index=given.index, columns=given.index)
    assessment.demand.load_model({"marginals": marginals, "correlation": correlation})
    assessment.demand.generate_sample({"SampleSize": samples})
    inventory = pd.read_csv(f"{folder}/components.csv", index_col=0)
    if replacement:
        sample, unit = assessment.demand.save_sample(save_units=True)
        residual = assessment.demand.estimate_RID(sample["PID"], {"yield_drift": 0.0075})
        sample = pd.concat([sample, residual], axis=1)
        sample[("SA_1.13", "0", "1")] = sa
        unit = [{"PFA": "g", "SA_1.13": "g"}.get(kind, "rad") for kind, *_ in sample.columns]
        assessment.demand.load_sample(pd.concat([pd.DataFrame([unit], ["Units"], sample.columns), sample]))
    else:
        inventory = inventory.drop(TOTAL_LOSSES.index)
    assessment.asset.load_cmp_model({"marginals": inventory})
    assessment.asset.generate_cmp_sample()

    ids = set(assessment.asset.list_unique_component_ids())
    libraries = [
        f"{folder}/fragility_additions.csv",
        convert_to_MultiIndex(TOTAL_LOSSES, axis=1),
        P58 + "fragility.csv",
    ]
    assessment.damage.load_model_parameters(libraries, ids)
    process = {"1_collapse": {"DS1": "ALL_NA"}, "2_excessiveRID": {"DS1": "irreparable_DS1"}}
    assessment.damage.calculate(dmg_process=process if replacement else None)

    mapping = {name: name for name in ids - set(TOTAL_LOSSES.index)}
    mapping |= {"collapse": "replacement", "irreparable": "replacement"} if replacement else {}
    prices = pd.DataFrame(
        {
            "Incomplete": 0,
            "Quantity-Unit": "1 EA",
            "DV-Unit": ["USD_2011", "worker_day"],
            "DS1-Theta_0": [21.6e6, 12500],
        },
        index=["replacement-Cost", "replacement-Time"],
    )
    assessment.loss.decision_variables = ("Cost", "Time")
    assessment.loss.add_loss_map(pd.DataFrame({"Repair": mapping}))
    prices = convert_to_MultiIndex(convert_to_MultiIndex(prices, axis=0), axis=1)
    assessment.loss.load_model_parameters([prices, P58 + "consequence_repair.csv"])
    assessment.loss.calculate()
    totals, _ = assessment.loss.aggregate_losses(future=True)
    cost = np.minimum(totals["repair_cost"].to_numpy().ravel(), 21.6e6)
    time = np.minimum(totals[("repair_time", "sequential")], 12500 if replacement else np.inf).mean()
    return {"mean": cost.mean(), "sd": cost.std(), "p90": np.quantile(cost, 0.9), "time": time}


print(json.dumps({"stripes": [assess(int(pair.split(":")[0]), float(pair.split(":")[1])) for pair in sys.argv[4:]]}))
