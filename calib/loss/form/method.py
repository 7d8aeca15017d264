"""Loss from the design points of the limit state 'repair cost exceeds a threshold'."""

from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from calib.arrays import Array, normal_grid, weighted_quantile
from calib.errors import InputError
from calib.loss import breakdown
from calib.loss.building.applied_model import AppliedModel
from calib.loss.building.building import Building
from calib.loss.form.design_points import design_points
from calib.loss.moments.integration import Assumptions, Level, annual_levels, integrate, onto, representative_draws
from calib.parallel import run_chunks
from calib.results.loss import AnnualLoss, ExceedanceRate, IntensityLoss, LossDesignPoint, MethodResult

Method = Literal["form", "sorm", "sampled"]
_NEVER = 8.0  # a reliability index that stands for no chance at all


def by_form(building: Building, samples: int | None, seed: int) -> MethodResult:
    if not building.components:
        raise InputError("FORM needs a component whose repair cost it can follow.")
    im, levels = building.demands.im, annual_levels(building)
    # Between the stripes, every second level is enough to interpolate the reliability index.
    levels = np.union1d(im, levels[::2])
    outcomes = integrate(building.without_components(), levels, Assumptions(representative_draws(building, 400, seed)))
    work = [(float(level), float(f.repaired.mean())) for level, f in zip(levels, outcomes, strict=True)]
    curves = list(run_chunks(design_points, (building, samples or 2000, seed), work, "Searching", distribute=True))
    stripes = np.searchsorted(levels, im)
    rows = [_at_intensity(building, float(levels[at]), curves[at], outcomes[at]) for at in stripes]
    points = [point for at in stripes for point in curves[at]]
    caveat = "FORM's epistemic figures leave out the fitted collapse model's uncertainty. The simulation has it."
    found: MethodResult = {
        "intensities": rows,
        "annual": None,
        "exceedance": [],
        "components": [],
        "design_points": points,
        "warnings": _warnings(points) + [caveat] * isinstance(building.collapse, AppliedModel),
    }
    if building.hazard is not None:
        found["annual"], found["exceedance"] = _annual(building, levels, curves, np.array([own for _, own in work]))
    return found


def _index(curve: list[LossDesignPoint], method: Method, repaired: float, log_loss: Array) -> tuple[Array, Array]:
    """The reliability index of a repaired building at any loss, linear in log loss; and its epistemic share."""
    # Where a method gives no answer, the sampled one stands in, and a warning says so.
    chance = np.array([point["sampled"] if point[method] is None else point[method] for point in curve])
    chance = (chance - (1 - repaired)) / max(repaired, 1e-12)
    known = (chance > 1e-12) & (chance < 1 - 1e-9)
    if not known.any():
        return np.where(log_loss < np.log(curve[0]["loss"] if curve else 1e-300), -_NEVER, _NEVER), 0 * log_loss
    x, beta = np.log([point["loss"] for point in curve])[known], np.maximum.accumulate(-ndtri(chance[known]))
    slopes = np.maximum(np.diff(beta) / np.diff(x), 0.05) if len(x) > 1 else np.ones(1)
    index = (
        np.interp(log_loss, x, beta)
        + slopes[0] * np.minimum(log_loss - x[0], 0)
        + slopes[-1] * np.maximum(log_loss - x[-1], 0)
    )
    return np.clip(index, -_NEVER, _NEVER), np.interp(
        log_loss, x, np.array([point["epistemic_share"] for point in curve])[known]
    )


def _loss_grid(building: Building) -> tuple[Array, Array]:
    """Thin slices of loss up to the cap: their middles, and their widths."""
    edges = np.append(0, building.replacement_cost * np.geomspace(1e-14, 1, 3000))
    return 0.5 * (edges[1:] + edges[:-1]), np.diff(edges)


def _at_intensity(building: Building, im: float, curve: list[LossDesignPoint], outcomes: Level) -> IntensityLoss:
    """Moments and percentiles of the exceedance curve that FORM gives."""
    repaired = float(outcomes.repaired.mean())
    loss, width = _loss_grid(building)
    index, share = _index(curve, "form", repaired, np.log(loss))
    above = 1 - repaired + repaired * _chance(index)
    mean = above @ width
    variance = max(float(2 * (above * loss) @ width - mean**2), 0.0)
    nodes, weights = normal_grid(21, 4.0)
    by_draw = repaired * _chance(index, share, nodes[:, None]) @ width
    epistemic = min(float(weights @ (by_draw - weights @ by_draw) ** 2), variance)
    p10, p50, p90 = np.interp([-0.9, -0.5, -0.1], -above, loss, left=0, right=building.replacement_cost).tolist()
    return {
        "im": im,
        "mean": float(mean),
        "sd": float(np.sqrt(variance)),
        "sd_aleatory": float(np.sqrt(variance - epistemic)),
        "sd_epistemic": float(np.sqrt(epistemic)),
        "p10": p10,
        "p50": p50,
        "p90": p90,
        "collapse_probability": float(outcomes.collapse.mean()),
        "irreparable_probability": float(outcomes.irreparable.mean()),
    }


def _chance(index: Array, share: Array | float = 0.0, fractile: Array | float = 0.0) -> Array:
    """In the linearised limit state, the variables with this share of the variance are one normal, at this fractile."""
    chance = ndtr((np.sqrt(share) * fractile - index) / np.sqrt(np.maximum(1 - share, 1e-9)))
    # Even Φ(-8) would add to the variance, under a replacement cost far above any repair.
    return chance * (index < _NEVER - 1e-6)


def _annual(
    building: Building, levels: Array, curves: list[list[LossDesignPoint]], repaired: Array
) -> tuple[AnnualLoss, list[ExceedanceRate]]:
    cells = building.cells()
    assert cells is not None
    replaced = np.minimum(onto(cells.im, levels, np.maximum(1 - repaired, 0)), 1)[:, None]
    between = np.array([np.interp(np.log(cells.im), np.log(levels), row) for row in np.eye(len(levels))]).T

    def by_branch(method: Method, loss: Array, fractile: float | None = None) -> Array:
        by_level = [_index(curve, method, own, np.log(loss)) for curve, own in zip(curves, repaired, strict=True)]
        index, share = (between @ np.array(part) for part in zip(*by_level, strict=True))
        chance = _chance(index) if fractile is None else _chance(index, share, fractile)
        return cells.rates @ (replaced + (1 - replaced) * chance) * (loss < building.replacement_cost)

    def rates(method: Method, loss: Array) -> Array:
        return cells.weights @ by_branch(method, loss)

    def band(loss: Array, combine: Array) -> Array:
        """The 5th and 95th percentile of each combination of rates, over the parameters and the hazard's branches."""
        nodes = np.linspace(-3, 3, 13) if building.models else np.array([-3.0, 3.0])
        known = np.array([by_branch("form", loss, node) @ combine for node in nodes])
        fractiles = ndtri((np.arange(1000) + 0.5) / 1000)
        interpolation = np.array([np.interp(fractiles, nodes, row) for row in np.eye(len(nodes))]).T
        weights = np.tile(cells.weights, len(fractiles))
        return np.array(
            [
                weighted_quantile((interpolation @ own).ravel(), weights, (0.05, 0.95))
                for own in np.moveaxis(known, 2, 0)
            ]
        ).T

    losses = building.losses
    if losses is None:
        reached = [point["loss"] for curve in curves for point in curve] or [building.replacement_cost]
        greatest = building.replacement_cost if replaced.max() > 1e-12 else max(reached)
        losses = breakdown.default_losses(reached[min(1, len(reached) - 1)], greatest, building.replacement_cost)
    low, high = band(losses, np.eye(len(losses)))
    columns = [losses, rates("form", losses), low, high, rates("sorm", losses), rates("sampled", losses)]
    exceedance = [
        ExceedanceRate(loss=loss, rate=rate, q05=q05, q95=q95, sorm=second, sampled=sampled)
        for loss, rate, q05, q95, second, sampled in np.column_stack(columns).tolist()
    ]
    loss, width = _loss_grid(building)
    low, high = band(loss, width[:, None])[:, 0]
    annual = AnnualLoss(
        mean=float(rates("form", loss) @ width),
        q05=float(low),
        q95=float(high),
        mean_sorm=float(rates("sorm", loss) @ width),
        mean_sampled=float(rates("sampled", loss) @ width),
        collapse_rate=breakdown.collapse_rate(building, cells),
    )
    return annual, exceedance


def _warnings(points: list[LossDesignPoint]) -> list[str]:
    warnings = []
    for method in ("form", "sorm"):
        cause = "The FORM search did not converge" if method == "form" else "SORM gives no answer"
        if failed := sum(point[method] is None for point in points):
            warnings.append(f"{cause} at {failed} of {len(points)} thresholds; the sampled value is used there.")
    off = [
        (abs(np.log(p["form"] / p["sampled"])), at)
        for at, p in enumerate(points)
        if p["form"] and p["sampled"] and abs(p["form"] / p["sampled"] - 1) > max(0.25, 3 * (p["sampled_cov"] or 0))
    ]
    if off:
        worst = points[max(off)[1]]
        warnings.append(
            f"FORM is off by more than 25 % at {len(off)} of {len(points)} thresholds. At intensity "
            f"{worst['im']:g} and "
            f"loss {worst['loss']:,.0f} it gives {worst['form']:.2g}, and importance sampling {worst['sampled']:.2g}. "
            "Quote the simulation."
        )
    return warnings
