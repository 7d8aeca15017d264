"""Each link of a portfolio against the outside. Arguments choose among: shaking dip building total"""

import json
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import calib
from calib.portfolio.exposure.capacity import Spectrum
from calib.portfolio.reading.region import read_region
from calib.tables.documents import read_document
from scripts.benchmarks.harness import HAYWARD, ROOT, openquake_python, pelicun_python, reference, run
from scripts.validation import hazus_method as hazus

PERIODS, RATIOS = [0.01, 0.3, 1.0], [0.05, 0.1, 0.2, 0.4, 0.6]
CLASSES = [
    ("W1", 1, "HC"),
    ("W1", 1, "PC"),
    ("URM", 2, "PC"),
    ("C1", 2, "LC"),
    ("C2", 5, "MC"),
    ("S1", 12, "HC"),
    ("RM1", 2, "MC"),
    ("S2", 6, "LC"),
]


def berkeley(**earthquake):
    inventory = {"file": str(reference("region/berkeley_buildings.csv"))}
    return {
        "inventory": inventory,
        "earthquake": HAYWARD | earthquake,
        "analysis": {"loss_ratios": RATIOS, "cov": 0.02},
    }


def peer(python, name, job):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.json").write_text(json.dumps(job))
        return run(python, ROOT / f"scripts/validation/peers/{name}.py", Path(folder, "job.json")).result


def hazardlib(earthquake, sites, gsim="BooreEtAl2014", **more):
    job = {"earthquake": earthquake, "sites": np.asarray(sites).tolist(), "periods": PERIODS, "gsim": gsim, **more}
    return {name: np.array(own) for name, own in peer(openquake_python(), "openquake_shaking", job).items()}


def both_shakings(document, gsim="BooreEtAl2014", **more):
    region = read_region(read_document(document, "region"))
    assets, quake = region.assets, region.seismic.earthquake
    first = np.unique(assets.site, return_index=True)[1]
    sites, vs30 = assets.plane(assets.degrees[first]), np.full(len(first), 400.0)
    places = quake.places(sites)[0]
    ours = quake.motion.at(quake.magnitude[0], places, vs30, np.array(PERIODS), np.arange(3)[:, None])
    field = quake.fields(sites, vs30, np.tile(np.arange(len(sites)), 3), np.repeat(PERIODS, len(sites)))[0]
    theirs = hazardlib(document["earthquake"], assets.degrees[first], gsim, **more)
    gaps = [
        np.abs(own - theirs[name]).max() for own, name in zip(ours, ("log_median", "within", "between"), strict=True)
    ]
    distances = quake.motion.rupture.distances(*places.T)
    gap = max(np.abs(distances[f"dist_{name[1:]}"] - theirs[name]).max() for name in ("rjb", "rrup"))
    print(
        f"{gsim}, {len(sites)} sites: medians {gaps[0]:.1%}, φ {gaps[1]:.3f}, τ {gaps[2]:.3f}, distances {gap:.2f} km"
    )
    return field, theirs


def shaking():
    field, theirs = both_shakings(berkeley(), correlation=True)
    loadings = field(np.eye(field.size)) - field(np.zeros((1, field.size)))
    for at, own in enumerate(np.split(np.asarray(loadings), 3, axis=1)):
        between, within = (np.outer(theirs[name][at], theirs[name][at]) for name in ("between", "within"))
        ours = (own.T @ own - between) / within
        pairs = (
            f"{ours[near].mean():.2f} against {theirs['spatial'][at][near].mean():.2f} at {km} km"
            for km in (0.5, 2, 5)
            for near in [np.abs(theirs["apart"] / km - 1) < 0.2]
        )
        print(f"  within-event correlation at {PERIODS[at]} s: {', '.join(pairs)}")


def dip():
    lon, lat = np.meshgrid(np.linspace(-122.5, -121.9, 13), np.linspace(37.4, 38.1, 9))
    grid = pd.DataFrame({"Longitude": lon.ravel(), "Latitude": lat.ravel(), "ReplacementCost": 1, "YearBuilt": 1990})
    inventory = {"file": grid.assign(StructureType="W1", OccupancyClass="RES1"), "cell_km": 0}
    quake = HAYWARD | {
        "trace": [[-122.3, 37.6], [-122.35, 37.9]],
        "mechanism": "RS",
        "dip": 40,
        "width_km": 18,
        "depth_km": 2,
    }
    both_shakings({"inventory": inventory, "earthquake": quake})
    both_shakings(
        {"inventory": inventory, "earthquake": quake | {"gmm": "AbrahamsonSilvaKamai2014"}}, "AbrahamsonEtAl2014"
    )


def building():
    """Under Hazus's spectrum with a corner at 0.6 s, and PGA at 0.4 of its plateau."""
    short, spectrum = np.array([0.1, 0.25, 0.5, 1.0, 1.5, 2.5]), Spectrum(0.6, 7.0)
    worst = np.zeros(3)
    for structure, stories, level in CLASSES:
        row = {"StructureType": structure, "NumberOfStories": stories, "DesignLevel": level, "OccupancyClass": "COM1"}
        table = pd.DataFrame([row | {"Longitude": -122.27, "Latitude": 37.87, "ReplacementCost": 1}])
        ours = read_region(
            read_document({"inventory": {"file": table}, "earthquake": HAYWARD}, "region")
        ).seismic.standing
        ours, kind = replace(ours, spectrum=spectrum), ours.classes[0].type + ours.classes[0].height
        shaken = np.log([0.4 * short, short * min(1, 0.6 / ours.classes[0].period)])

        def value(parts, shaken=shaken):
            return sum(part.inner(shaken[part.point[0]]) for part in parts)

        drift, floors = hazus.performance_point(kind, level, short, 0.6 * short, 7.0)
        names, share = hazus.component_ids(kind, level), hazus.ground_share(kind)
        jobs = [(name, "COM1", "PRD-1-1", "rad", drift.tolist()) for name in names[:2]]
        jobs += [(names[2], "COM1", "PFA-0-1", "g", own.tolist()) for own in (floors, 0.4 * short)]
        parts = peer(pelicun_python(), "pelicun_hazus", jobs)["parts"]
        weights = {
            "structural": [1, 0, 0, 0],
            "drift-sensitive": [0, 1, 0, 0],
            "acceleration-sensitive": [0, 0, 1 - share, share],
        }
        chance = max(
            np.abs(
                value(ours.parts("", system, np.ones(1), [np.arange(4) >= state]))
                - np.dot(own, [part["reached"][state] for part in parts])
            ).max()
            for system, own in weights.items()
            for state in range(4)
        )
        loss, theirs = (
            value(ours.repair()),
            np.sum(list(weights.values()), axis=0) @ np.array([part["loss"] for part in parts]),
        )
        gaps = [np.abs(np.exp(ours.drift(0, shaken[1])) / drift - 1).max(), chance, np.abs(loss - theirs).max()]
        print(
            f"{kind}-{level}: loss {np.round(loss, 3)} against {np.round(theirs, 3)}; probabilities {chance:.3f}",
            flush=True,
        )
        worst = np.maximum(worst, gaps)
    print(f"at worst: drift {worst[0]:.1%}, a state's probability {worst[1]:.3f}, the loss ratio {worst[2]:.3f}")


def total(samples=30_000):
    ours = calib.assess_portfolio(berkeley())
    assets = ours.table("by_asset")
    sites = assets.groupby("site")[["longitude", "latitude"]].first()
    shake, rng = hazardlib(HAYWARD, sites, correlation=True), np.random.default_rng(0)
    mixing = np.linalg.cholesky(shake["periods"])
    event, local = (
        mixing @ rng.standard_normal((3, samples)),
        np.tensordot(mixing, rng.standard_normal((3, len(sites), samples)), 1),
    )
    local = np.linalg.cholesky(shake["spatial"]) @ local
    motion = np.exp(
        shake["log_median"][..., None]
        + shake["between"][..., None] * event[:, None]
        + shake["within"][..., None] * local
    )
    rows, shape = {}, np.exp(np.median(shake["log_median"][2] - shake["log_median"][1]))
    for label in ("plain simulation", "the same, with one spectral shape"):
        loss = np.zeros(samples)
        for (name, occupancy), own in assets.groupby(["class", "occupancy"]):
            pga, short, long = motion[:, sites.index.get_indexer(own.site)]
            if label != "plain simulation":
                short, long = (short, short * shape) if own.period.iloc[0] < shape else (long / shape, long)
            loss += own.replacement_cost.to_numpy() @ hazus.loss_ratio(
                *name.split("-"), occupancy, pga, short, long, 7.0
            )
        loss /= assets.replacement_cost.sum()
        rows[label] = [loss.mean(), *((loss > ratio).mean() for ratio in RATIOS)]
    for name, keys in (
        ("calib", {}),
        ("capacity_beta = 0", {"capacity_beta": 0}),
        ("elastic floors", {"floor_acceleration": "elastic"}),
    ):
        result = calib.assess_portfolio(berkeley(**keys)) if keys else ours
        rows[name] = [result["mean_loss_ratio"], *(row["sampled"] for row in result["exceedance"])]
    print(pd.DataFrame(rows, ["mean", *(f"P(> {ratio})" for ratio in RATIOS)]).T.round(4).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore", calib.CalibWarning)
    checks = {own.__name__: own for own in (shaking, dip, building, total)}
    for name in sys.argv[1:] or checks:
        checks[name]()
