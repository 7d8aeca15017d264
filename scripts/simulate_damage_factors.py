"""Writes observations/damage_factor_simulated.csv. Every number in it is made up."""

from pathlib import Path

import numpy as np

THETA, SIGMA, ROWS = (0.0, 1.12, 0.004), 0.008, 80


def table() -> str:
    rng = np.random.default_rng(16)
    before, severity = rng.uniform(0.02, 0.8, ROWS).round(3), rng.uniform(1, 10, ROWS).round(1)
    after = THETA[0] + THETA[1] * before + THETA[2] * severity + SIGMA * rng.standard_normal(ROWS)
    title = f"# SIMULATED and not real records: df_after = {THETA[1]} df_before + {THETA[2]} m + {SIGMA} epsilon"
    rows = [f"{b},{m},{a:.4f}" for b, m, a in zip(before, severity, after, strict=True)]
    return "\n".join([title, "df_before,m,df_after", *rows, ""])


if __name__ == "__main__":
    (Path(__file__).parents[1] / "observations/damage_factor_simulated.csv").write_text(table())
