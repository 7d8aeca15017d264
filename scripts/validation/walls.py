"""Whether the three wall models tell one story at low drift, and hold for programmes that they have not seen."""

import tomllib
import warnings

import numpy as np
import pandas as pd
from scipy.stats import norm

import calib
from scripts.benchmarks.harness import ROOT

WALLS = pd.read_csv(ROOT / "observations/wall_damage.csv")
EXAMPLE = tomllib.loads((ROOT / "examples/wall_building.toml").read_text())["component"][0]


def spec(name: str) -> dict:
    return tomllib.loads((ROOT / f"observations/{name}.toml").read_text()) | {"data": WALLS}


def held_out(model: dict) -> pd.Series:
    """The share of each row that lies in its 90 % interval, with its programme left out. A zero counts by its share."""
    inside = pd.Series(np.nan, WALLS.index)
    for _, rows in WALLS.groupby("program"):
        found = calib.fit(model | {"data": WALLS.drop(rows.index), "draws": 4000}).predict(rows)
        y = rows[model["observed"]["value"]]
        inside[rows.index] = y.between(found.q05, found.q95).astype(float)
        if "probability_floor" in found:
            share = (found.probability_floor.clip(0.05, 0.95) - 0.05) / found.probability_floor.clip(1e-9)
            inside[rows.index] = inside[rows.index].where(y > 0, share)
    return inside


def over(model: calib.Model, inputs: dict, limit: float) -> float:
    normals = norm.rvs(size=(400_000, len(model.variables)), random_state=0)
    return float((model.evaluate(normals, inputs) > limit).mean())


def main() -> None:
    warnings.simplefilter("ignore", calib.CalibWarning)
    cracks, area, spalling = (calib.fit(spec(f"wall_{name}")) for name in ("crack_length", "spall_area", "spalling"))
    print("drift %  cracks repaired  95 % of cracks  any spalling  fragility  (the example's wall)")
    for drift in (0.036, 0.05, 0.25, 0.5, 1, 2):
        wall = EXAMPLE["inputs"] | {"drift_pct": drift}
        row = {name: [value] for name, value in wall.items()}
        figures = (
            over(cracks, wall, EXAMPLE["repair_above"]),
            cracks.predict(row).q95[0],
            1 - area.predict(row).probability_floor[0],
            spalling.predict({"demand": [drift]}).probability[0],
        )
        print(f"{drift:7}  " + "  ".join(f"{value:13.4f}" for value in figures))
    third = pd.qcut(WALLS.drift_pct, 3)
    chances = {
        "seen": WALLS.spall_area_ratio > 0,
        "spall area": 1 - area.predict(WALLS).probability_floor,
        "fragility": spalling.predict(WALLS).probability,
    }
    print(pd.DataFrame(chances).groupby(third, observed=True).mean().round(3))
    for name in ("crack_length", "spall_area"):
        for drifts, inside in held_out(spec(f"wall_{name}")).groupby(third, observed=True):
            # One programme's rows go in or out together, so the error counts programmes.
            by_programme = (inside - inside.mean()).groupby(WALLS.program).sum()
            error = np.sqrt(by_programme.var() * len(by_programme)) / len(inside)
            print(f"{name}, drift {drifts}: the held-out 90 % intervals hold {inside.mean():.3f} ± {error:.3f}")
            print(
                "  outside:", (1 - inside).groupby(WALLS.program).sum().round(1).loc[lambda count: count > 0].to_dict()
            )


if __name__ == "__main__":
    main()
