"""The probability that a portfolio's loss exceeds a threshold (Bonstrom 2013, Eq. 4.10)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib.arrays import BAND, Array, cached_rows
from calib.portfolio.exceedance.losses import PortfolioLoss
from calib.reliability import DesignPoint, form
from calib.reliability.sampling import CentredSampling, sample_by_draw
from calib.results.portfolio import SampledExceedance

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

    def plan(self, sampling: Sampling) -> CentredSampling:
        design, size = self.design, self.losses.aleatory
        centre = np.zeros(size)
        likely = False
        if sampling.method == "importance":
            # Even a search that failed points the right way, and any centre leaves the estimate unbiased.
            centre = design.point[:size] * min(1, 8 / max(float(np.linalg.norm(design.point)), 8))
            likely = design.beta < 0
        if sampling.samples:
            return CentredSampling(centre, likely, sampling.samples, None)
        return CentredSampling(centre, likely, MOST_SAMPLES if design.converged else 4000, sampling.cov)


def sampled(thresholds: Sequence[Threshold], sampling: Sampling) -> list[SampledExceedance]:
    """FORM with its check, for thresholds of one loss. Sampling takes the posteriors' own draws, FORM a normal."""
    losses = thresholds[0].losses
    plans = [threshold.plan(sampling) for threshold in thresholds]
    centres = np.array([plan.centre for plan in plans])
    ratios = [own.ratio for own in thresholds]
    margins = _Margins(losses, ratios, centres, losses.field.residuals(centres))
    rows: list[SampledExceedance] = []
    for threshold, (estimate, by_draw) in zip(thresholds, sample_by_draw(margins, plans, losses.seed), strict=True):
        design = threshold.design
        low, high = np.quantile(by_draw, BAND).tolist()
        rows.append(
            {
                "loss_ratio": threshold.ratio,
                "form": design.probability if design.converged else None,
                "sampled": estimate.probability,
                "sampled_cov": estimate.cov,
                "evaluations": estimate.evaluations + (design.evaluations if sampling.method == "importance" else 0),
                "q05": low,
                "q95": high,
            }
        )
    return rows


@dataclass(frozen=True)
class _Margins:
    """The field's residuals are linear in the variables, so those of the noise serve every threshold."""

    losses: PortfolioLoss
    ratios: Sequence[float]
    centres: Array
    residuals: Array  # at the centres

    def __call__(self, noise: Array, which: Sequence[int]) -> Iterator[Array]:
        field = self.losses.field
        residuals = field.residuals(noise)
        scenario = slice(field.medians.size)
        own = slice(field.size, None)
        for at in which:
            centre, found = self.centres[at], []
            for rows in cached_rows(*residuals.shape):
                intensity = residuals[rows] + self.residuals[at]
                intensity += field.medians(noise[rows, scenario] + centre[scenario])
                found.append(self.losses.ratio_by_draw(intensity, noise[rows, own] + centre[own]))
            yield self.ratios[at] - np.concatenate(found)
