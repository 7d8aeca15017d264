"""Loss from first and second moments (Miranda and Aslani; Baker and Cornell 2003, 2008)."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from calib import progress
from calib.arrays import Array, normal_grid, weighted_quantile
from calib.loss import breakdown
from calib.loss.building.building import Building
from calib.loss.building.hazard import Cells
from calib.loss.moments.annual import annual_loss, if_repaired
from calib.loss.moments.by_draw import LossByDraw
from calib.loss.moments.draws import WeightedDraws, weighted_draws
from calib.loss.moments.integration import (
    Assumptions,
    Level,
    annual_levels,
    integrate,
    on_cells,
    representative_draws,
)
from calib.loss.moments.interpolation import onto
from calib.loss.moments.sensitivity import first_order, loss_by_demand, sensitivity
from calib.loss.moments.sources import Source, Sources
from calib.results.loss import IntensityLoss, MethodResult


class _Run(NamedTuple):
    draws: WeightedDraws
    by_level: list[Level]
    by_cell: Level


def by_moments(rough: LossByDraw, losses: Array | None = None) -> MethodResult:
    """`losses` are where to give the exceedance curve, if not at the building's own."""
    building = rough.building if losses is None else rough.building.at_losses(losses)
    seed = rough.seed
    im = building.demands.im
    levels = annual_levels(building)
    replacement = building.replacement_cost
    stripes = np.searchsorted(levels, im)
    cells = building.cells() or Cells(im, np.full((1, len(im)), 1 / len(im)), np.ones(1))

    def run(by_draw: LossByDraw) -> _Run:
        draws = weighted_draws(by_draw)
        found = integrate(building, levels, draws.assumptions)
        return _Run(draws, found, on_cells(building, cells, levels, found, draws.assumptions))

    with progress.task("Integrating", 3) as advance:
        epistemic = run(rough)
        both = run(rough.with_effects) if building.effects else epistemic
        whole = both.by_cell
        advance()
        spread = _analysis_spread(building, levels, seed)
        held = np.clip(cells.im, levels[0], levels[-1])
        spread_by_cell = onto(held, levels, spread) * building.counts(cells.im)
        mean_by_cell = whole.mean(replacement) @ whole.weight
        sources = _sources(rough, epistemic, cells).every()
        if spread.any():
            variance = float(cells.mean @ (mean_by_cell * spread_by_cell)) ** 2
            sources.append(Source("number of analyses", "model", variance))
        summary: MethodResult = {
            "intensities": [
                _at_intensity(building, float(level), both.by_level[at], epistemic.by_level[at], spread[at], seed)
                for level, at in zip(im, stripes, strict=True)
            ],
            "annual": None,
            "exceedance": [],
            **breakdown.by_source(sources),
            "loss_by_demand": loss_by_demand(building, seed),
            "components": [],
            "notices": [],
        }
        advance()
        if (within := building.cells(tails=False)) is not None:
            summary["annual"], summary["exceedance"], summary["closed_form"] = annual_loss(
                building, cells, whole, epistemic.by_cell, spread_by_cell, seed
            )
            summary["sensitivity"] = sensitivity(building, within, levels, seed)
        advance()

    parts = np.tensordot(cells.mean, epistemic.by_cell.components, 1)
    weight = epistemic.by_cell.weight
    departures = parts - (parts @ weight)[:, None]
    variances = np.maximum(departures * weight @ departures.sum(axis=0), 0)
    causes = np.array([whole.first, whole.irreparable * replacement, whole.collapse * replacement]) @ whole.weight
    by_story = {story: float(cells.mean @ own) for story, own in whole.by_story.items()}
    means = cells.mean @ (whole.components @ whole.weight)
    divided = breakdown.by_part(building, causes @ cells.mean, means, by_story, variances)
    for number, row in enumerate(divided["components"]):
        by_stripe = [both.by_level[at].components[number] for at in stripes]
        row["mean_by_intensity"] = [float(by_draw @ whole.weight) for by_draw in by_stripe]
    return {**summary, **divided}


def _sources(rough: LossByDraw, run: _Run, cells: Cells) -> Sources:
    level, cost = run.by_cell, rough.building.replacement_cost
    standing = cells.mean @ (level.first + level.irreparable * cost)
    annual = cells.rates @ level.mean(cost)
    weights = np.outer(cells.weights, level.weight)
    variance = float((weights * (annual - (weights * annual).sum()) ** 2).sum())
    return Sources(rough, rough.correction(run.draws.ranked, run.draws.chosen, standing, level.weight), variance)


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


def _at_intensity(
    building: Building, im: float, level: Level, by_parameters: Level, spread: float, seed: int
) -> IntensityLoss:
    """Eqs. 17-18, with a lognormal for the percentiles of a repair. `level` has the building's effects in its draws."""
    replacement, weight = building.replacement_cost, level.weight
    by_draw = level.mean(replacement)
    repaired = level.repaired @ weight
    mean = by_draw @ weight
    parameters = by_parameters.variance(by_parameters.mean(replacement))
    own = max(level.variance(by_draw) - parameters, 0)
    aleatory = own + max((level.second + level.replaced * building.replacement.square - by_draw**2) @ weight, 0)
    epistemic = parameters + (spread * mean) ** 2
    centre, beta = if_repaired(repaired, level.first @ weight, level.second @ weight)
    p10, p50, p90 = (_percentile(building, share, repaired, centre, beta) for share in (0.1, 0.5, 0.9))
    return {
        "im": im,
        "mean": float(mean),
        "sd": float(np.sqrt(aleatory + epistemic)),
        "sd_aleatory": float(np.sqrt(aleatory)),
        "sd_epistemic": float(np.sqrt(epistemic)),
        "sd_building": float(np.sqrt(own)),
        "p10": p10,
        "p50": p50,
        "p90": p90,
        "collapse_probability": float(level.collapse @ weight),
        "irreparable_probability": float(level.irreparable @ weight),
        "fosm": first_order(building, im, seed),
    }


def _percentile(building: Building, share: float, repaired: Array, centre: Array, beta: Array) -> float:
    if building.caps_repairs and building.replacement.factor is None:
        repair = np.exp(centre + beta * ndtri(share / repaired)) if share < repaired else np.inf
        return float(min(repair, building.cap))
    scores, weights = normal_grid(4001, 6.0)
    values, own = building.replacement.grid
    values = np.append(np.minimum(np.exp(centre + beta * scores), building.cap), values)
    mass = np.append(repaired * weights, (1 - repaired) * own)
    return float(weighted_quantile(values, mass, (share,))[0])
