"""Loss from first and second moments (Miranda and Aslani; Baker and Cornell 2003, 2008)."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from calib import progress
from calib.arrays import Array, weighted_quantile
from calib.loss import breakdown
from calib.loss.building.applied_model import AppliedModel
from calib.loss.building.building import Building
from calib.loss.building.hazard import Cells
from calib.loss.building.prices import Lognormal
from calib.loss.moments import closed_forms
from calib.loss.moments.conditional import lognormal
from calib.loss.moments.integration import Assumptions, Level, annual_levels, integrate, onto, representative_draws
from calib.loss.moments.sensitivity import first_order, loss_by_demand, sensitivity
from calib.parallel import stream
from calib.results.loss import AnnualLoss, ClosedForm, ExceedanceRate, IntensityLoss, MethodResult

_DRAWS = 400


class _Band(NamedTuple):
    mean: float
    sd: float
    q05: float
    q95: float


def by_moments(building: Building, seed: int) -> MethodResult:
    im, levels, replacement = building.demands.im, annual_levels(building), building.replacement_cost
    stripes = np.searchsorted(levels, im)
    cells = building.cells() or Cells(im, np.full((1, len(im)), 1 / len(im)), np.ones(1))

    def over_cells(values: Any) -> Array:
        return onto(cells.im, levels, np.array(values))

    with progress.task("Integrating", 3 + len(building.models)) as advance:
        found = integrate(building, levels, Assumptions(representative_draws(building, _DRAWS, seed)))
        loss = np.array([level.mean(replacement) for level in found])
        advance()
        spread = _analysis_spread(building, levels, seed)
        mean_by_cell = over_cells(loss).mean(axis=1)
        sources = []
        for at, model in enumerate(building.models):
            alone = found
            if len(building.models) > 1:
                alone = integrate(building, levels, Assumptions(representative_draws(building, _DRAWS, seed, [at])))
            sources.append((model.name, float((cells.mean @ over_cells([a.mean(replacement) for a in alone])).var())))
            advance()
        if len(cells.weights) > 1:
            sources.append(("hazard", float(cells.weights @ ((cells.rates - cells.mean) @ mean_by_cell) ** 2)))
        if spread.any():
            sources.append(("number of analyses", float(cells.mean @ (mean_by_cell * over_cells(spread))) ** 2))
        summary: MethodResult = {
            "intensities": [
                _at_intensity(building, float(level), found[at], spread[at], seed)
                for level, at in zip(im, stripes, strict=True)
            ],
            "annual": None,
            "exceedance": [],
            "models": breakdown.source_rows(sources),
            "loss_by_demand": loss_by_demand(building, seed),
            "components": [],
            "warnings": [],
        }
        advance()
        if building.hazard is not None:
            summary["annual"], summary["exceedance"], summary["closed_form"] = _annual(
                building, cells, levels, found, spread, seed
            )
            summary["sensitivity"] = sensitivity(building, cells, levels, seed)
        advance()

    parts = np.tensordot(cells.mean, over_cells([level.components for level in found]), 1)
    departures = parts - parts.mean(axis=1, keepdims=True)
    causes = [
        [level.first.mean(), level.irreparable.mean() * replacement, level.collapse.mean() * replacement]
        for level in found
    ]
    by_story = {
        story: float(cells.mean @ over_cells([level.by_story[story] for level in found])) for story in found[0].by_story
    }
    variances = np.maximum(departures @ departures.sum(axis=0), 0)
    divided = breakdown.by_part(building, cells.mean @ over_cells(causes), parts.mean(axis=1), by_story, variances)
    for number, row in enumerate(divided["components"]):
        row["mean_by_intensity"] = [float(found[at].components[number].mean()) for at in stripes]
    return {**summary, **divided}


def _analysis_spread(building: Building, levels: Array, seed: int) -> Array:
    """The log deviation of mean loss that comes of estimating the median demands from few analyses (Eq. 25)."""
    if np.isinf(building.demands.analyses).all():
        return np.zeros(len(levels))
    centre = representative_draws(building, 1, seed, [])
    up, down = (
        np.array(
            [
                level.mean(building.replacement_cost)[0]
                for level in integrate(building, levels, Assumptions(centre, shift=shift))
            ]
        )
        for shift in (1.0, -1.0)
    )
    return np.abs(up - down) / np.maximum(up + down, 1e-300)


def _if_repaired(repaired: Array, first: Array, second: Array) -> tuple[Array, Array]:
    repaired = np.maximum(repaired, 1e-12)
    return lognormal(first / repaired, second / repaired - (first / repaired) ** 2)


def _at_intensity(building: Building, im: float, level: Level, spread: float, seed: int) -> IntensityLoss:
    """Eqs. 17-18, with a lognormal for the percentiles of a repair."""
    replacement, repaired = building.replacement_cost, level.repaired.mean()
    by_draw = level.mean(replacement)
    mean = by_draw.mean()
    aleatory = max((level.second + (1 - level.repaired) * replacement**2 - by_draw**2).mean(), 0)
    epistemic = by_draw.var() + (spread * mean) ** 2
    centre, beta = _if_repaired(repaired, level.first.mean(), level.second.mean())
    p10, p50, p90 = (
        float(min(np.exp(centre + beta * ndtri(share / repaired)), replacement)) if share < repaired else replacement
        for share in (0.1, 0.5, 0.9)
    )
    return {
        "im": im,
        "mean": float(mean),
        "sd": float(np.sqrt(aleatory + epistemic)),
        "sd_aleatory": float(np.sqrt(aleatory)),
        "sd_epistemic": float(np.sqrt(epistemic)),
        "p10": p10,
        "p50": p50,
        "p90": p90,
        "collapse_probability": float(level.collapse.mean()),
        "irreparable_probability": float(level.irreparable.mean()),
        "fosm": first_order(building, im, seed),
    }


def _annual(
    building: Building, cells: Cells, levels: Array, found: list[Level], spread: Array, seed: int
) -> tuple[AnnualLoss, list[ExceedanceRate], ClosedForm | None]:
    """Every epistemic draw meets every hazard branch, which is Eq. 36 without its covariance matrices."""
    replacement = building.replacement_cost
    repaired, first, second, irreparable, collapse = (
        onto(cells.im, levels, np.array([getattr(level, name) for level in found]))
        for name in ("repaired", "first", "second", "irreparable", "collapse")
    )
    replaced = np.minimum(irreparable + collapse, 1)
    loss = first + replaced * replacement
    # The analyses' error is taken as fully correlated between intensities, as Baker and Cornell suggest.
    count = loss.shape[1] if building.models else _DRAWS if spread.any() else 1
    error = ndtri((stream(seed, "analyses").permutation(count) + 0.5) / count)
    factor = np.exp(onto(cells.im, levels, spread)[:, None] * error)
    factor /= factor.mean(axis=1, keepdims=True)
    weights = np.repeat(cells.weights, count) / count

    def band(by_cell: Array) -> _Band:
        values = np.broadcast_to(cells.rates @ by_cell, (len(cells.weights), count)).ravel()
        mean = float(weights @ values)
        low, high = weighted_quantile(values, weights, (0.05, 0.95))
        return _Band(mean, float(np.sqrt(weights @ (values - mean) ** 2)), float(low), float(high))

    mean, deviation, low, high = band(loss * factor)
    centre, beta = _if_repaired(repaired, first, second)
    losses = building.losses
    if losses is None:
        greatest = replacement if replaced.any() else float(np.median(np.exp(centre + 4 * beta)[-1]))
        losses = breakdown.default_losses(float(np.median(np.exp(centre - beta)[0])), greatest, replacement)
    exceedance: list[ExceedanceRate] = []
    for threshold in losses:
        chance = replaced + (1 - replaced) * ndtr((centre + np.log(factor) - np.log(threshold)) / beta)  # Eqs. 40-41
        rate = band(chance * (threshold < replacement))
        exceedance.append(
            {"loss": float(threshold), "rate": rate.mean, "sd_epistemic": rate.sd, "q05": rate.q05, "q95": rate.q95}
        )
    annual: AnnualLoss = {
        "mean": mean,
        "q05": low,
        "q95": high,
        "sd_epistemic": deviation,
        # Of one year's total, earthquakes being Poisson; Eq. 20 subtracts the small square of the mean.
        "sd": float(np.sqrt(cells.mean @ (second + replaced * replacement**2).mean(axis=1))),
        "collapse_rate": breakdown.collapse_rate(building, cells),
        "collapse_rate_sd": band(collapse).sd,
        "irreparable_rate": float(cells.mean @ irreparable.mean(axis=1)),
    }
    closed = _closed_forms(building, cells, centre + np.log(factor), beta, cells.mean * loss.mean(axis=1), exceedance)
    return annual, exceedance, closed


def _closed_forms(
    building: Building,
    cells: Cells,
    centre: Array,
    beta: Array,
    worth: Array,
    exceedance: list[ExceedanceRate],
) -> ClosedForm | None:
    """Power laws fitted where the annual loss arises. They know no collapse, no cap and no first or last level."""
    assert building.hazard is not None
    if len(cells.im) < 3 or not worth[:-1].any():
        return None
    rates, worth = building.hazard.at(cells.im), np.append(worth[:-1], 0)
    k0, slope = closed_forms.power_law(cells.im, cells.weights @ rates, worth)
    a, b = closed_forms.power_law(cells.im, np.exp(centre.mean(axis=1)), worth)
    k, logs = -slope, np.log(rates)
    variances = (beta**2).mean(axis=1), centre.var(axis=1), cells.weights @ (logs - cells.weights @ logs) ** 2
    beta_r, beta_u, beta_hazard = (float(np.sqrt(worth @ variance / worth.sum())) for variance in variances)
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
    curve = building.collapse
    if isinstance(curve, AppliedModel) and not curve.formulas:
        posterior, state = curve.model.posterior, len(curve.model.equation.states) - 1
        medians = curve.model.equation.location(curve.constants, posterior, state) + building.collapse_log_unit
        terms = (
            float(np.exp(medians.mean())),
            float(np.sqrt(np.mean(curve.model.equation.scatter(curve.constants, posterior, state) ** 2))),
            float(medians.std()),
        )
    elif isinstance(curve, Lognormal):
        terms = curve.median, curve.beta, 0.0
    else:
        return found
    found["collapse_rate"] = closed_forms.collapse_rate(k0, k, *terms)
    return found | {"collapse_rate_beta": closed_forms.rate_dispersion(k, 1.0, terms[2], beta_hazard)}
