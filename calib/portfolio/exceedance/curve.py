"""A portfolio's exceedance curve: its thresholds, each method's answer at them, and what to distrust."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib import progress
from calib.notices import Notice, warning
from calib.portfolio.exceedance.losses import PortfolioLoss
from calib.portfolio.exceedance.threshold import Sampling, Threshold, sampled
from calib.portfolio.shaking.field import Field
from calib.reliability.second_order import sorm_by_gradients
from calib.results.portfolio import Exceedance


def exceedance_curve(
    losses: PortfolioLoss, uncorrelated: Field, ratios: Sequence[float], sampling: Sampling, what: str
) -> list[Exceedance]:
    """`ratios` rise."""
    thresholds = [Threshold(losses, ratio) for ratio in ratios if ratio < losses.greatest]
    rows: list[Exceedance] = []
    if thresholds:
        # Only a comparison, so a rougher figure will do.
        apart = replace(losses, field=uncorrelated)
        rough = Sampling("importance", 2.5 * sampling.cov, sampling.samples)
        with progress.task(f"Exceeding {what}", len(thresholds) + 2) as advance:
            found = sampled(thresholds, sampling)
            advance()
            others = sampled([Threshold(apart, own.ratio) for own in thresholds], rough)
            advance()
            for threshold, row, other in zip(thresholds, found, others, strict=True):
                design = threshold.design
                rows.append(
                    {
                        **row,
                        "sorm": sorm_by_gradients(design, threshold.gradients),
                        "beta": design.beta if design.converged else None,
                        "uncorrelated": other["sampled"],
                        "uncorrelated_cov": other["sampled_cov"],
                    }
                )
                advance()
    return rows + [_out_of_reach(ratio) for ratio in ratios[len(rows) :]]


def _out_of_reach(ratio: float) -> Exceedance:
    return Exceedance(
        loss_ratio=ratio,
        form=0,
        sampled=0,
        sampled_cov=0,
        evaluations=0,
        q05=0,
        q95=0,
        sorm=0,
        uncorrelated=0,
        uncorrelated_cov=0,
        beta=None,
    )


def default_ratios(losses: PortfolioLoss) -> list[float]:
    """Round figures whose probabilities run from about 0.8 down to 0.001."""
    direction = losses.gradients(np.zeros((1, losses.size)))[1][0]
    radii = np.array([-1, 0, 1, 1.7, 2.4, 3.1]) / (np.linalg.norm(direction) or 1)
    ratios = losses.ratio(radii[:, None] * direction)
    return sorted({float(f"{max(ratio, 1e-9):.2g}") for ratio in ratios})


def sampling_warnings(rows: list[Exceedance], sampling: Sampling, what: str) -> list[Notice]:
    def at(chosen: list[Exceedance]) -> str:
        return f"{what} {', '.join(format(row['loss_ratio'], 'g') for row in chosen)}"

    warnings = []
    if failed := [row for row in rows if row["form"] is None]:
        warnings.append(
            warning("form_failed", f"The FORM search did not converge at {at(failed)}. Can the loss reach that?")
        )
    if unseen := [row for row in rows if row["sampled_cov"] is None]:
        warnings.append(
            warning(
                "no_exceedance",
                f"No sample exceeded {at(unseen)}, so its probability is too small to be found that way.",
            )
        )
    if rough := [row for row in rows if (row["sampled_cov"] or 0) > max(1.25 * sampling.cov, 0.05)]:
        worst = max(row["sampled_cov"] or 0 for row in rough)
        warnings.append(
            warning(
                "sampling_error",
                f"Sampling error is up to {100 * worst:.0f} % at {at(rough)}. Raise the number of samples.",
            )
        )
    off = [
        r
        for r in rows
        if r["form"] and r["sampled"] and abs(r["form"] / r["sampled"] - 1) > max(0.25, 3 * (r["sampled_cov"] or 0))
    ]
    return warnings + (
        [warning("form_off", f"FORM is more than 25 % off at {at(off)}. Quote the sampled probability.")] if off else []
    )
