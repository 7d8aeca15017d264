"""The probability that a portfolio's loss exceeds a threshold (Bonstrom 2013, Eq. 4.10)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib.arrays import Array
from calib.portfolio.exceedance.losses import PortfolioLoss
from calib.reliability import DesignPoint, form
from calib.reliability.sampling import sample_by_draw
from calib.reliability.second_order import sorm_by_gradients
from calib.results.portfolio import Exceedance, SampledExceedance

MOST_SAMPLES = 100_000  # for a threshold, unless the user sets the number
_NOTHING = 1e-200


@dataclass(frozen=True)
class Sampling:
    method: str
    cov: float
    samples: int | None


@dataclass(frozen=True)
class Threshold:
    """The limit state, in logarithms, where loss is more nearly linear in the variables."""

    losses: PortfolioLoss
    ratio: float

    def __call__(self, u: Array) -> Array:
        return np.log(self.ratio / (self.losses.ratio(u) + _NOTHING))

    def gradients(self, u: Array) -> Array:
        ratios, gradients = self.losses.gradients(u)
        return -gradients / (ratios[:, None] + _NOTHING)

    def gradient(self, u: Array) -> Array:
        return self.gradients(u[None])[0]

    @cached_property
    def design(self) -> DesignPoint:
        return form(self, self.losses.size, gradient=self.gradient, tolerance=1e-3)

    def sampled(self, sampling: Sampling) -> SampledExceedance:
        """FORM with its check. Sampling takes the posteriors' own draws, where FORM takes a normal in their place."""
        design, losses = self.design, self.losses
        centre, likely = np.zeros(losses.aleatory), False
        if sampling.method == "importance":
            # Even a search that failed points the right way, and any centre leaves the estimate unbiased.
            centre = design.point[: losses.aleatory] * min(1, 8 / max(float(np.linalg.norm(design.point)), 8))
            likely = design.beta < 0
        limits = (
            (sampling.samples, None) if sampling.samples else (MOST_SAMPLES if design.converged else 4000, sampling.cov)
        )
        margin = _Margin(losses, self.ratio)
        estimate, by_draw = sample_by_draw(margin, centre, likely, limits[0], losses.seed, limits[1])
        low, high = np.quantile(by_draw, (0.05, 0.95)).tolist()
        return {
            "loss_ratio": self.ratio,
            "form": design.probability if design.converged else None,
            "sampled": estimate.probability,
            "sampled_cov": estimate.cov,
            "evaluations": estimate.evaluations + design.evaluations * (sampling.method == "importance"),
            "q05": low,
            "q95": high,
        }


@dataclass(frozen=True)
class _Margin:
    losses: PortfolioLoss
    ratio: float

    def __call__(self, u: Array) -> Array:
        return self.ratio - self.losses.ratio_by_draw(u)


def curve_point(threshold: Threshold, uncorrelated: PortfolioLoss, sampling: Sampling) -> Exceedance:
    if threshold.ratio >= threshold.losses.greatest:
        return Exceedance(
            loss_ratio=threshold.ratio,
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
    design = threshold.design
    # Only a comparison, so a rougher figure will do.
    rough = Sampling("importance", 2.5 * sampling.cov, sampling.samples)
    other = Threshold(uncorrelated, threshold.ratio).sampled(rough)
    return {
        **threshold.sampled(sampling),
        "sorm": sorm_by_gradients(design, threshold.gradients),
        "beta": design.beta if design.converged else None,
        "uncorrelated": other["sampled"],
        "uncorrelated_cov": other["sampled_cov"],
    }


def default_ratios(losses: PortfolioLoss) -> list[float]:
    """Round figures whose probabilities run from about 0.8 down to 0.001."""
    direction = losses.gradients(np.zeros((1, losses.size)))[1][0]
    radii = np.array([-1, 0, 1, 1.7, 2.4, 3.1]) / (np.linalg.norm(direction) or 1)
    return sorted({float(f"{max(ratio, 1e-9):.2g}") for ratio in losses.ratio(radii[:, None] * direction)})


def sampling_warnings(rows: list[Exceedance], sampling: Sampling, what: str) -> list[str]:
    def at(chosen: list[Exceedance]) -> str:
        return f"{what} {', '.join(format(row['loss_ratio'], 'g') for row in chosen)}"

    warnings = []
    if failed := [row for row in rows if row["form"] is None]:
        warnings.append(f"The FORM search did not converge at {at(failed)}. Can the loss reach that?")
    if unseen := [row for row in rows if row["sampled_cov"] is None]:
        warnings.append(f"No sample exceeded {at(unseen)}, so its probability is too small to be found that way.")
    if rough := [row for row in rows if (row["sampled_cov"] or 0) > max(1.25 * sampling.cov, 0.05)]:
        worst = max(row["sampled_cov"] or 0 for row in rough)
        warnings.append(f"Sampling error is up to {100 * worst:.0f} % at {at(rough)}. Raise the number of samples.")
    off = [
        r
        for r in rows
        if r["form"] and r["sampled"] and abs(r["form"] / r["sampled"] - 1) > max(0.25, 3 * (r["sampled_cov"] or 0))
    ]
    return warnings + ([f"FORM is more than 25 % off at {at(off)}. Quote the sampled probability."] if off else [])
