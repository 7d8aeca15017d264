"""Loss from the design points of the limit state 'repair cost exceeds a threshold'."""

from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from calib.arrays import BAND, Array, log_interpolation, normal_grid, weighted_quantile
from calib.errors import InputError
from calib.loss import breakdown
from calib.loss.building.building import Building
from calib.loss.form.design_points import Curve, design_points
from calib.loss.moments.by_draw import LossByDraw
from calib.loss.moments.draws import weighted_draws
from calib.loss.moments.integration import (
    Level,
    annual_levels,
    integrate,
    on_cells,
)
from calib.notices import Notice, warning
from calib.parallel import run_chunks
from calib.results.loss import AnnualLoss, ExceedanceRate, IntensityLoss, LossDesignPoint, MethodResult

Method = Literal["form", "sorm", "sampled"]
_COLLAPSE_DRAWS = 64
_NEVER = 8.0  # a reliability index that stands for no chance at all


def by_form(building: Building, samples: int | None, seed: int) -> MethodResult:
    if not building.components:
        raise InputError("FORM needs a component whose repair cost it can follow.")
    if building.demands.is_empirical:
        raise InputError("FORM needs smooth demands, and these are the analyses' own values. Use another method.")
    if not building.replacement_cost:
        raise InputError("FORM needs a replacement cost above zero. Use another method.")
    im = building.demands.im
    levels = annual_levels(building)
    # Between the stripes, every second level is enough to interpolate the reliability index.
    levels = np.union1d(im, levels[::2])
    # A fitted collapse model is outside the limit state, so its draws are crossed with those of the repair cost.
    bare = building.without_components()
    rough = LossByDraw.of(bare, seed, sorted(building.structural_models))
    with_effects = rough.with_effects if rough.draws.members else rough
    draws = [weighted_draws(own, _COLLAPSE_DRAWS).assumptions for own in (rough, with_effects)]
    outcomes = [integrate(bare, levels, own) for own in draws]
    work = [(float(level), float(f.repaired @ f.weight)) for level, f in zip(levels, outcomes[0], strict=True)]
    curves = list(run_chunks(design_points, (building, samples or 2000, seed), work, "Searching", distribute=True))
    stripes = np.searchsorted(levels, im)
    rows = []
    for at in stripes:
        at_stripe = [own[at] for own in outcomes]
        rows.append(_at_intensity(building, float(levels[at]), curves[at], at_stripe))
    points = [point for at in stripes for point in curves[at].points]

    found: MethodResult = {
        "intensities": rows,
        "annual": None,
        "exceedance": [],
        "components": [],
        "design_points": points,
        "notices": _warnings(points),
    }
    if building.replacement.factor or not building.caps_repairs:
        found["notices"].append(
            warning("form_simplifies", "FORM takes the replacement cost at its mean, and lets no repair cost more.")
        )
    can_be_lost = any(level.replaced.any() for level in outcomes[0])
    if building.demands.error and can_be_lost:
        text = (
            "FORM's band leaves out that the structural model's error raises repairs and total losses together, so it "
            "is too narrow. Quote the simulation."
        )
        found["notices"].append(warning("form_simplifies", text))
    if (cells := building.cells()) is not None:
        by_cell = [on_cells(bare, cells, levels, *own) for own in zip(outcomes, draws, strict=True)]
        found["annual"], found["exceedance"] = _annual(building, work, curves, by_cell)
    return found


def _index(found: Curve, method: Method, repaired: float, log_loss: Array, for_mean: bool = False) -> Array:
    """The reliability index of a repaired building at any loss, linear in log loss.

    Under it are the epistemic share of its variance, and that share with the building's own.
    """
    curve = found.points
    # Where a method gives no answer, the sampled one stands in, and a warning says so.
    chance = np.array([point["sampled"] if point[method] is None else point[method] for point in curve])
    chance = (chance - (1 - repaired)) / max(repaired, 1e-12)
    known = (chance > 1e-12) & (chance < 1 - 1e-9)
    if not known.any():
        index = np.where(log_loss < np.log(curve[0]["loss"] if curve else 1e-300), -_NEVER, _NEVER)
        return np.array([index, 0 * index, 0 * index])
    x = np.log([point["loss"] for point in curve])[known]
    beta = np.maximum.accumulate(-ndtri(chance[known]))
    slopes = np.maximum(np.diff(beta) / np.diff(x), 0.05) if len(x) > 1 else np.ones(1)
    index = (
        np.interp(log_loss, x, beta)
        + slopes[0] * np.minimum(log_loss - x[0], 0)
        + slopes[-1] * np.maximum(log_loss - x[-1], 0)
    )
    shares = np.cumsum([(point["epistemic_share"], point["building_share"]) for point in curve], axis=1)[known]
    shares = shares * (found.coherence if for_mean else 1)
    return np.array([np.clip(index, -_NEVER, _NEVER), *(np.interp(log_loss, x, own) for own in shares.T)])


def _loss_grid(building: Building) -> tuple[Array, Array]:
    """Thin slices of loss up to the cap: their middles, and their widths."""
    edges = np.append(0, building.replacement_cost * np.geomspace(1e-14, 1, 3000))
    return 0.5 * (edges[1:] + edges[:-1]), np.diff(edges)


def _at_intensity(building: Building, im: float, curve: Curve, outcomes: list[Level]) -> IntensityLoss:
    """Moments and percentiles of FORM's exceedance curve. `outcomes` are by the parameters, then with the effects."""
    weight = outcomes[0].weight
    repaired = float(outcomes[0].repaired @ weight)
    loss, width = _loss_grid(building)
    index, *shares = _index(curve, "form", repaired, np.log(loss), for_mean=True)
    above = 1 - repaired + repaired * _chance(index)
    mean = above @ width
    variance = max(float(2 * (above * loss) @ width - mean**2), 0.0)
    nodes, weights = normal_grid(21, 4.0)

    def between(share: Array, level: Level) -> float:
        repair = _chance(index, share, nodes[:, None]) @ width
        by_draw = repair[:, None] * level.repaired + level.replaced * building.replacement_cost
        return min(float(weights @ (by_draw - weights @ by_draw @ level.weight) ** 2 @ level.weight), variance)

    epistemic, both = map(between, shares, outcomes)
    p10, p50, p90 = np.interp([-0.9, -0.5, -0.1], -above, loss, left=0, right=building.replacement_cost).tolist()
    return {
        "im": im,
        "mean": float(mean),
        "sd": float(np.sqrt(variance)),
        "sd_aleatory": float(np.sqrt(variance - epistemic)),
        "sd_epistemic": float(np.sqrt(epistemic)),
        "sd_building": float(np.sqrt(max(both - epistemic, 0))),
        "p10": p10,
        "p50": p50,
        "p90": p90,
        "collapse_probability": float(outcomes[0].collapse @ weight),
        "irreparable_probability": float(outcomes[0].irreparable @ weight),
    }


def _chance(index: Array, share: Array | float = 0.0, fractile: Array | float = 0.0) -> Array:
    """In the linearised limit state, the variables with this share of the variance are one normal, at this fractile."""
    chance = ndtr((np.sqrt(share) * fractile - index) / np.sqrt(np.maximum(1 - share, 1e-9)))
    # Even Φ(-8) would add to the variance, under a replacement cost far above any repair.
    return chance * (index < _NEVER - 1e-6)


def _annual(
    building: Building, work: list[tuple[float, float]], curves: list[Curve], outcomes: list[Level]
) -> tuple[AnnualLoss, list[ExceedanceRate]]:
    cells = building.cells()
    (levels, repaired) = np.transpose(work)
    assert cells is not None
    between = log_interpolation(cells.im, levels)
    counts = building.counts(cells.im)[:, None]
    cap = building.replacement_cost
    replaced = (outcomes[0].replaced @ outcomes[0].weight)[:, None]

    def indices(method: Method, loss: Array, for_mean: bool = False) -> Array:
        by_level = []
        for curve, chance in zip(curves, repaired, strict=True):
            by_level.append(_index(curve, method, chance, np.log(loss), for_mean))
        return between @ np.stack(by_level, 1)

    def rates(method: Method, loss: Array) -> Array:
        return cells.mean @ (replaced + (1 - replaced) * counts * _chance(indices(method, loss)[0])) * (loss < cap)

    def band(loss: Array, combine: Array, with_effects: bool = False) -> Array:
        """The 5th and 95th percentile and the deviation of each combination of rates, over draws and branches."""
        index, *shares = indices("form", loss, combine.shape[1] < len(loss))
        level = outcomes[with_effects]
        nodes = np.linspace(-3, 3, 13) if building.models else np.array([-3.0, 3.0])
        combine = combine * (loss < cap)[:, None]
        of_repair = np.array([counts * _chance(index, shares[with_effects], node) @ combine for node in nodes])
        count = max(1000 // len(level.weight), 50)
        fractiles = ndtri((np.arange(count) + 0.5) / count)
        interpolation = np.array([np.interp(fractiles, nodes, row) for row in np.eye(len(nodes))]).T
        weights = np.tile(np.outer(cells.weights, level.weight).ravel(), count) / count
        figures = []
        for chance, whole in zip(np.moveaxis(of_repair, 2, 0), combine.sum(axis=0), strict=True):
            known = cells.rates @ (level.replaced * whole + (1 - level.replaced) * chance[:, :, None])
            values = (interpolation @ known.reshape(len(nodes), -1)).ravel()
            deviation = np.sqrt(weights @ (values - weights @ values) ** 2)
            figures.append([*weighted_quantile(values, weights, BAND), deviation])
        return np.transpose(figures)

    losses = building.losses
    if losses is None:
        reached = [point["loss"] for curve in curves for point in curve.points] or [building.replacement_cost]
        greatest = building.replacement_cost if replaced.max() > 1e-12 else max(reached)
        losses = breakdown.default_losses(reached[min(1, len(reached) - 1)], greatest, building.replacement_cost)
    low, high, _ = band(losses, np.eye(len(losses)))
    columns = [losses, rates("form", losses), low, high, rates("sorm", losses), rates("sampled", losses)]
    exceedance = [
        ExceedanceRate(loss=loss, rate=rate, q05=q05, q95=q95, sorm=second, sampled=sampled)
        for loss, rate, q05, q95, second, sampled in np.column_stack(columns).tolist()
    ]
    loss, width = _loss_grid(building)
    low, high, epistemic = own = band(loss, width[:, None])[:, 0]
    own = band(loss, width[:, None], with_effects=True)[:, 0] if building.effects else own
    annual = AnnualLoss(
        mean=float(rates("form", loss) @ width),
        q05=float(low),
        q95=float(high),
        building_q05=float(own[0]),
        building_q95=float(own[1]),
        sd_building=float(np.sqrt(max(own[2] ** 2 - epistemic**2, 0))),
        mean_sorm=float(rates("sorm", loss) @ width),
        mean_sampled=float(rates("sampled", loss) @ width),
        collapse_rate=breakdown.collapse_rate(building, cells),
    )
    return annual, exceedance


def _warnings(points: list[LossDesignPoint]) -> list[Notice]:
    warnings = []
    for method in ("form", "sorm"):
        cause = "The FORM search did not converge" if method == "form" else "SORM gives no answer"
        if failed := sum(point[method] is None for point in points):
            warnings.append(
                warning(
                    "form_failed", f"{cause} at {failed} of {len(points)} thresholds; the sampled value is used there."
                )
            )
    off = [
        (abs(np.log(p["form"] / p["sampled"])), at)
        for at, p in enumerate(points)
        if p["form"] and p["sampled"] and abs(p["form"] / p["sampled"] - 1) > max(0.25, 3 * (p["sampled_cov"] or 0))
    ]
    if off:
        worst = points[max(off)[1]]
        warnings.append(
            warning(
                "form_off",
                f"FORM is off by more than 25 % at {len(off)} of {len(points)} thresholds. At intensity "
                f"{worst['im']:g} and "
                f"loss {worst['loss']:,.0f} it gives {worst['form']:.2g}, and importance sampling "
                f"{worst['sampled']:.2g}. Quote the simulation.",
            )
        )
    return warnings
