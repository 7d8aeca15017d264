"""Annual loss and rates of exceedance from moments. Equations are those of Baker and Cornell (2008)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from calib.arrays import BAND, Array, weighted_quantile
from calib.loss import breakdown
from calib.loss.building.building import Building
from calib.loss.building.collapse import AnalysedCurve, FittedCurve, StatedCurve
from calib.loss.building.hazard import Cells
from calib.loss.building.realisations import Realisations
from calib.loss.moments import closed_forms
from calib.loss.moments.conditional import lognormal
from calib.loss.moments.integration import Level
from calib.parallel import stream
from calib.results.loss import AnnualLoss, ClosedForm, ExceedanceRate

_ANALYSIS_DRAWS = 400


class _Band(NamedTuple):
    mean: float
    sd: float
    q05: float
    q95: float

    def about(self, mean: float) -> "_Band":
        factor = mean / self.mean if self.mean else 1
        return _Band(mean, self.sd * factor, self.q05 * factor, self.q95 * factor)


def if_repaired(repaired: Array, first: Array, second: Array) -> tuple[Array, Array]:
    repaired = np.maximum(repaired, 1e-12)
    return lognormal(first / repaired, second / repaired - (first / repaired) ** 2)


class _Draws:
    """Every draw meets every hazard branch, which is Eq. 36 without its covariance matrices."""

    def __init__(self, building: Building, cells: Cells, level: Level, spread: Array, seed: int) -> None:
        self._cells, self._level, self._building = cells, level, building
        self.weight = level.weight
        if len(self.weight) == 1 and spread.any():
            self.weight = np.full(_ANALYSIS_DRAWS, 1 / _ANALYSIS_DRAWS)
        # The analyses' error is taken as fully correlated between intensities, as Baker and Cornell suggest.
        order = stream(seed, "analyses").permutation(len(self.weight))
        error = np.empty(len(order))
        fractile = np.cumsum(self.weight[order]) - self.weight[order] / 2
        error[order] = ndtri(np.clip(fractile, 1e-9, 1 - 1e-9))
        factor = np.exp(spread[:, None] * error)
        factor /= (factor @ self.weight)[:, None]
        self.loss = level.mean(building.replacement_cost) * factor
        centre, self.beta = if_repaired(level.repaired, level.first, level.second)
        self.centre = centre + np.log(factor)

    def band(self, by_cell: Array) -> _Band:
        both = np.outer(self._cells.weights, self.weight)
        values = np.broadcast_to(self._cells.rates @ by_cell, both.shape).ravel()
        weights = both.ravel()
        mean = float(weights @ values)
        low, high = weighted_quantile(values, weights, BAND)
        return _Band(mean, float(np.sqrt(weights @ (values - mean) ** 2)), float(low), float(high))

    def rate(self, loss: float) -> _Band:
        """Eqs. 40-41."""
        replaced = self._level.replaced
        repair = ndtr((self.centre - np.log(loss)) / self.beta)
        by_replacement = replaced * self._building.replacement.above(loss)
        by_repair = (1 - replaced) * repair * (loss < self._building.cap)
        return self.band(by_replacement + by_repair)

    def mean(self, by_cell: Array) -> Array:
        return np.broadcast_to(by_cell, self.loss.shape) @ self.weight


def annual_loss(
    building: Building, cells: Cells, whole: Level, by_parameters: Level, spread: Array, seed: int
) -> tuple[AnnualLoss, list[ExceedanceRate], ClosedForm | None]:
    """`whole` has the building's effects in its draws. In `by_parameters` each unit has its own."""
    cap = building.replacement_cost
    second = whole.second @ whole.weight
    # Effects that units share widen the scatter of a repair, so that is put back, alike in every draw.
    widening = second / np.maximum(by_parameters.second @ by_parameters.weight, 1e-300)
    both = _Draws(building, cells, whole, spread, seed)
    epistemic = _Draws(
        building, cells, replace(by_parameters, second=by_parameters.second * widening[:, None]), spread, seed
    )
    own = both.band(both.loss)
    band = epistemic.band(epistemic.loss)
    inside = building.counts(cells.im) & (cells.im <= building.demands.im[-1])
    losses = building.losses
    if losses is None:
        centre, beta = epistemic.centre[inside], epistemic.beta[inside]
        greatest = cap if whole.replaced.any() else float(np.median(np.exp(centre + 4 * beta)[-1]))
        losses = breakdown.default_losses(float(np.median(np.exp(centre - beta)[0])), greatest, cap)
    exceedance: list[ExceedanceRate] = []
    for loss in losses.tolist():
        rate = epistemic.rate(loss)
        rate = rate.about(both.rate(loss).mean) if building.effects else rate
        exceedance.append({"loss": loss, "rate": rate.mean, "sd_epistemic": rate.sd, "q05": rate.q05, "q95": rate.q95})
    annual: AnnualLoss = {
        "mean": own.mean,
        "q05": band.about(own.mean).q05,
        "q95": band.about(own.mean).q95,
        "building_q05": own.q05,
        "building_q95": own.q95,
        "sd_building": float(np.sqrt(max(own.sd**2 - band.sd**2, 0))) if building.effects else 0.0,
        "sd_epistemic": band.sd,
        # Of one year's total, earthquakes being Poisson; Eq. 20 subtracts the small square of the mean.
        "sd": float(np.sqrt(cells.mean @ (second + whole.replaced @ whole.weight * building.replacement.square))),
        "collapse_rate": breakdown.collapse_rate(building, cells),
        "collapse_rate_sd": epistemic.band(by_parameters.collapse).sd,
        "irreparable_rate": float(cells.mean @ whole.irreparable @ whole.weight),
    }
    worth = cells.mean * epistemic.mean(epistemic.loss) * inside
    return annual, exceedance, _closed_forms(building, cells, epistemic, worth, exceedance)


def _closed_forms(
    building: Building,
    cells: Cells,
    draws: _Draws,
    worth: Array,
    exceedance: list[ExceedanceRate],
) -> ClosedForm | None:
    """Power laws fitted where the annual loss arises. They know no collapse, no cap and no first or last level."""
    assert building.hazard is not None
    if len(cells.im) < 3 or not worth[:-1].any():
        return None
    rates = building.hazard.at(cells.im)
    worth = np.append(worth[:-1], 0)
    k0, slope = closed_forms.power_law(cells.im, cells.weights @ rates, worth)
    a, b = closed_forms.power_law(cells.im, np.exp(centre := draws.mean(draws.centre)), worth)
    k = -slope
    logs = np.log(rates)
    variances = (
        draws.mean(draws.beta**2),
        draws.mean((draws.centre - centre[:, None]) ** 2),
        cells.weights @ (logs - cells.weights @ logs) ** 2,
    )
    betas = [float(np.sqrt(worth @ variance / worth.sum())) for variance in variances]
    beta_r, beta_u, beta_hazard = betas
    found: ClosedForm = {
        "k0": k0,
        "k": k,
        "a": a,
        "b": b,
        "beta_r": beta_r,
        "beta_u": beta_u,
        "beta_hazard": beta_hazard,
    }
    if b > 0.05 and k / b * np.hypot(beta_r, beta_u) < 20 and building.components:
        found["rate_beta"] = closed_forms.rate_dispersion(k, b, beta_u, beta_hazard)
        for row in exceedance:
            row["closed_form"] = float(
                closed_forms.exceedance_rate(np.asarray(row["loss"]), k0, k, a, b, beta_r, beta_u)
            )
    curve = building.collapse.curve
    if isinstance(curve, FittedCurve) and not curve.use.formulas:
        every = Realisations(np.ones(1), np.ones(1), [model.posterior for model in building.models])
        use = curve.use
        state = len(curve.use.model.equation.states) - 1
        capacity = use.normal(every, use.constants, state)
        medians = capacity.location + curve.log_unit
        terms = (
            float(np.exp(medians.mean())),
            float(np.sqrt(np.mean(capacity.scale**2))),
            float(medians.std()),
        )
    elif isinstance(curve, AnalysedCurve):
        log_median, beta = curve.model.collapse_curve(curve.model.draws)
        medians = log_median - np.log(curve.im_factor)
        scatter = np.sqrt(np.mean(beta**2))
        terms = float(np.exp(medians.mean())), float(scatter), float(medians.std())
    elif isinstance(curve, StatedCurve):
        terms = curve.median, curve.beta, 0.0
    else:
        return found
    if error := building.collapse.error:
        terms = terms[0], terms[1], float(np.hypot(terms[2], error.beta))
    found["collapse_rate"] = closed_forms.collapse_rate(k0, k, *terms)
    return found | {"collapse_rate_beta": closed_forms.rate_dispersion(k, 1.0, terms[2], beta_hazard)}
