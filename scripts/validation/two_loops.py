"""A small building with every epistemic source, and its annual loss by a plain two-loop simulation.

The simulation shares no code with calib. The cap, economy of scale and irreparable drift all act. Every figure is
illustrative.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr

LEVELS = np.geomspace(0.1, 3, 7)
K0, K, HAZARD_BETA = 4e-4, 2.0, 0.3
DRIFT, DRIFT_BETA = 0.02, 0.35  # the median at an intensity of 1
COLLAPSE, COLLAPSE_BETA = 2.0, 0.4
IRREPARABLE, IRREPARABLE_BETA = 0.01, 0.3
RESIDUAL, CORRELATION = 0.005, 0.7
REPLACEMENT = 1e5
EPISTEMIC = {"capacity": 0.25, "cost": 0.2, "demands": 0.25, "collapse": 0.3}
# Blocks; each state's median; and each state's unit cost for 2 damaged blocks or fewer, and for 8 or more.
PARTS = {
    "A.10.11.001": (10, [0.006, 0.015], [(3000, 1500), (9000, 5000)]),
    "B.20.22.001": (12, [0.01, 0.025], [(2000, 1200), (12000, 7000)]),
}
CAPACITY_BETA, COST_BETA = 0.45, 0.35
TESTED, TESTED_BETA, TESTED_COST = 0.007, 0.4, 3000


def document(folder) -> dict:
    """The same building for calib."""
    curves, costs = {}, {}
    for name, (_, medians, prices) in PARTS.items():
        curves[name] = {"Demand-Type": "Peak Interstory Drift Ratio", "Demand-Unit": "unitless"}
        curves[name] |= {"Demand-Offset": 0, "Demand-Directional": 1}
        costs[f"{name}-Cost"] = {"Quantity-Unit": "1 EA", "DV-Unit": "USD_2011"}
        for state, (median, (few, many)) in enumerate(zip(medians, prices, strict=True), 1):
            curves[name] |= {f"LS{state}-Family": "lognormal", f"LS{state}-Theta_0": median}
            curves[name] |= {f"LS{state}-Theta_1": CAPACITY_BETA}
            costs[f"{name}-Cost"] |= {f"DS{state}-Family": "lognormal", f"DS{state}-Theta_0": f"{few},{many}|2,8"}
            costs[f"{name}-Cost"] |= {f"DS{state}-Theta_1": COST_BETA}
    rows = {
        name: {"Units": "ea", "Location": 1, "Direction": 1, "Theta_0": blocks, "Blocks": blocks}
        for name, (blocks, _, _) in PARTS.items()
    }
    for name, table in (("curves", curves), ("costs", costs), ("parts", rows)):
        pd.DataFrame(table).T.rename_axis("ID").to_csv(folder / f"{name}.csv")
    return {
        "replacement_cost": REPLACEMENT,
        "stories": 1,
        "losses": [1e4, 5e4],
        "hazard": {"k0": K0, "k": K, "beta": HAZARD_BETA},
        "demands": {
            "im": LEVELS.tolist(),
            "PID": {"a": DRIFT, "b": 1, "beta": DRIFT_BETA},
            "RID": {"a": RESIDUAL, "b": 1, "beta": DRIFT_BETA},
            "correlation": CORRELATION,
        },
        "collapse": {"median": COLLAPSE, "beta": COLLAPSE_BETA},
        "irreparable": {"median": IRREPARABLE, "beta": IRREPARABLE_BETA},
        "inventory": {
            "file": str(folder / "parts.csv"),
            "libraries": [str(folder / f"{n}.csv") for n in ("curves", "costs")],
        },
        "epistemic": EPISTEMIC,
    }


def world(rng, earthquakes: int = 4000, tested: int = 0) -> tuple[float, float, float]:
    """Draws every epistemic error. Gives the annual loss, the rate of a loss over 50,000, and the collapse rate.

    The building may also have so many units of a `tested` component, with its true curve.
    """
    structure, prices, hazard, *classes = rng.standard_normal(3 + len(PARTS))
    edges = np.geomspace(0.01, 30, earthquakes + 1)
    im = np.sqrt(edges[1:] * edges[:-1])
    rate = -np.diff(K0 * edges**-K) * np.exp(HAZARD_BETA * hazard - HAZARD_BETA**2 / 2)
    collapse = ndtr((np.log(im / COLLAPSE) + EPISTEMIC["collapse"] * structure) / COLLAPSE_BETA)
    first, second = rng.standard_normal((2, earthquakes))
    scale = np.minimum(im, LEVELS[-1]) * np.exp(EPISTEMIC["demands"] * structure)
    drift = DRIFT * scale * np.exp(DRIFT_BETA * first)
    residual = RESIDUAL * scale * np.exp(DRIFT_BETA * (CORRELATION * first + np.sqrt(1 - CORRELATION**2) * second))
    irreparable = ndtr(np.log(residual / IRREPARABLE) / IRREPARABLE_BETA)
    capacities = TESTED * np.exp(TESTED_BETA * rng.standard_normal((tested, earthquakes)))
    repair = float(TESTED_COST) * (drift > capacities).sum(axis=0)
    for error, (blocks, medians, costs) in zip(classes, PARTS.values(), strict=True):
        own = np.sqrt(CAPACITY_BETA**2 - EPISTEMIC["capacity"] ** 2) * rng.standard_normal((blocks, earthquakes))
        state = sum(drift > median * np.exp(own + EPISTEMIC["capacity"] * error) for median in medians)
        for number, unit_costs in enumerate(costs, 1):
            count = (state == number).sum(axis=0)
            scatter = np.sqrt(COST_BETA**2 - EPISTEMIC["cost"] ** 2) * rng.standard_normal(earthquakes)
            repair += count * np.interp(count, [2, 8], unit_costs) * np.exp(scatter + EPISTEMIC["cost"] * prices)
    stands = (1 - collapse) * (im >= LEVELS[0])
    lost, repaired = collapse + stands * irreparable, stands * (1 - irreparable)
    loss = lost * REPLACEMENT + repaired * np.minimum(repair, REPLACEMENT)
    return rate @ loss, rate @ (lost + repaired * (repair > 5e4)), rate @ collapse


def worlds(count: int, seed: int = 0) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return np.array([world(rng) for _ in range(count)])
