"""Writes examples/losses_simulated.csv: the repair costs of 400 imaginary homes in ten imaginary earthquakes."""

from pathlib import Path

import numpy as np
import pandas as pd

rng = np.random.default_rng(0)
event = np.repeat(np.arange(10), 40)
pga = np.exp(rng.uniform(np.log(0.05), np.log(1.6), len(event)))
retrofitted = rng.random(len(event)) < 0.4
value = np.round(rng.lognormal(np.log(3e5), 0.3, len(event)), -3)
root = 0.7 + 0.35 * np.log(pga) - 0.15 * retrofitted + rng.normal(0, 0.07, 10)[event] + rng.normal(0, 0.18, len(event))
table = pd.DataFrame({"event": [f"simulated {number + 1}" for number in event], "pga": pga.round(3)})
table = table.assign(retrofitted=retrofitted, value=value, repair_cost=np.round(value * np.clip(root, 0, 1) ** 2))
with open(Path(__file__).parents[1] / "examples/losses_simulated.csv", "w", newline="") as file:
    file.write("# SIMULATED by scripts/simulate_losses.py. These are no real buildings.\n")
    table.astype({"value": int, "repair_cost": int}).to_csv(file, index=False, lineterminator="\n")
