"""Hazus's capacity-spectrum method by iteration, from SimCenter's tables.

It shares no code with calib. It does share the elastic damping and the shares at ground level, so it checks neither.
"""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import fsolve
from scipy.special import ndtr

from scripts.benchmarks.harness import reference

LIBRARY = Path(find_spec("dlml").origin).parent / "data/seismic/building/portfolio/Hazus v6.1"
# Percent of critical, by the first letters of the type: SimCenter's reading of Newmark and Hall (1982).
DAMPING = pd.read_csv(
    Path(__file__).parents[2] / "calib/portfolio/exposure/hazus_capacity.csv", skiprows=2, index_col=[0, 1]
).damping_pct


@cache
def table(name, **options):
    return pd.read_csv(reference(f"region/{name}.csv"), index_col=0, **options)


@cache
def library(name):
    return pd.read_csv(LIBRARY / f"{name}.csv", index_col=0)


def ground_share(kind):
    return {"M": 0.33, "H": 0.2}.get(kind[-1], 0.5) if kind != "MH" else 0.5


@cache
def capacity(kind, level):
    """Displacements in inches, with the acceleration in g and the damping at each, for moderate duration."""
    dy, ay, du, au = table(f"{level}_capacity_data").loc[kind]

    def height(centre):
        width = (du - dy) / np.sqrt(1 - ((ay - centre) / (au - centre)) ** 2)
        return width, au - centre

    def kink(centre):
        width, rise = height(centre[0])
        return rise**2 * (du - dy) / (width**2 * (ay - centre[0])) - ay / dy

    centre = fsolve(kink, [ay - 0.05 * (au - ay)])[0]
    (width, rise), d = height(centre), dy * np.geomspace(1e-4, 1e4, 6000)
    a = np.where(d < dy, d * ay / dy, centre + rise * np.sqrt(1 - ((du - np.clip(d, dy, du)) / width) ** 2))
    slope, stiffness = np.gradient(a, d), ay / dy
    # Cao and Petersen (2006): the loop is a parallelogram with the elastic and the tangent slopes.
    area = np.where(d > 1.01 * dy, 4 * (a - d * stiffness) * (d * slope - a) / (stiffness - slope + 1e-12), 0)
    kappa = table("hazus_kappa_data", header=None).loc[kind].iloc[3 * ["HC", "MC", "LC", "PC"].index(level) + 1]
    return d, a, DAMPING[kind, level] + 100 * kappa * area / (2 * np.pi * d * a)


def performance_point(kind, level, short, long, magnitude):
    """Roof drift and acceleration, for arrays of Sa(0.3 s) and Sa(1 s): where the damped spectrum meets the curve."""
    d, a, damping = capacity(kind, level)
    period, last = 0.32 * np.sqrt(d / a), 10 ** ((magnitude - 5) / 2)
    low, high = np.zeros(np.shape(short), int), np.full(np.shape(short), len(d) - 1)
    for _ in range(13):
        at = (low + high) // 2
        flat = short * (3.21 - 0.68 * np.log(damping[at])) / 2.12
        falling = long / period[at] * np.minimum(1, last / period[at]) * (2.31 - 0.41 * np.log(damping[at])) / 1.65
        further = np.minimum(flat, falling) > a[at]
        low, high = np.where(further, at, low), np.where(further, high, at)
    height = 12 * table("hazus_typical_roof_height").roof_height_ft[kind] * table("hazus_capacity_alpha2").alpha2[kind]
    return d[high] / height, a[high]


def component_ids(kind, level):
    split = f"{kind[:-1]}.{kind[-1]}" if kind[-1] in "LMH" and kind not in ("MH", "URM") else kind
    return f"STR.{split}.{level}", "NSD", f"NSA.{level}"


def expected_loss(name, occupancy, demand):
    curve, cost = library("fragility").loc[name], library("consequence_repair").loc[f"{name[:3]}.{occupancy}-Cost"]
    steps = np.diff([0, *(float(cost[f"DS{at}-Theta_0"]) for at in range(1, 5))])
    return sum(
        step * ndtr(np.log(demand / curve[f"LS{at}-Theta_0"]) / curve[f"LS{at}-Theta_1"])
        for at, step in enumerate(steps, 1)
    )


def loss_ratio(kind, level, occupancy, pga, short, long, magnitude):
    (drift, floors), share = performance_point(kind, level, short, long, magnitude), ground_share(kind)
    structure, partitions, contents = component_ids(kind, level)
    shaken = share * expected_loss(contents, occupancy, pga) + (1 - share) * expected_loss(contents, occupancy, floors)
    return expected_loss(structure, occupancy, drift) + expected_loss(partitions, occupancy, drift) + shaken
