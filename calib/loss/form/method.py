"""Loss by FORM and SORM on the limit state 'repair cost exceeds a threshold', checked by importance sampling."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from calib.arrays import Array, normal_grid, weighted_quantile
from calib.errors import InputError
from calib.loss import breakdown
from calib.loss.building.building import Building
from calib.loss.building.realisations import AppliedModel
from calib.loss.form.limit_state import RepairCost
from calib.loss.moments.integration import Assumptions, annual_levels, integrate, onto, representative_draws
from calib.parallel import run_chunks, stream
from calib.reliability import DesignPoint, form, sorm

# Thresholds are the costs at about these reliability indices.
_RADII = (-2.0, -1.0, 0.0, 1.0, 2.0, 3.0, 4.0)
_METHODS = ("form", "sorm", "sampled")


def by_form(building: Building, samples: int | None, seed: int) -> dict[str, Any]:
    if not building.components:
        raise InputError("FORM needs a component whose repair cost it can follow.")
    im, levels = building.demands.im, annual_levels(building)
    # Between the stripes, every second level is enough to interpolate the reliability index.
    levels = np.union1d(im, levels[::2])
    outcomes = integrate(building.without_components(), levels, Assumptions(representative_draws(building, 400, seed)))
    work = [(float(level), float(f.repaired.mean())) for level, f in zip(levels, outcomes, strict=True)]
    curves = list(run_chunks(_curve, (building, samples or 2000, seed), work, "Searching", distribute=True))
    stripes = np.searchsorted(levels, im)
    rows = []
    for at in stripes:
        row = {"im": float(levels[at])} | _statistics(building, curves[at], work[at][1])
        row |= {
            "collapse_probability": float(outcomes[at].collapse.mean()),
            "irreparable_probability": float(outcomes[at].irreparable.mean()),
        }
        rows.append(row)
    points = [point for at in stripes for point in curves[at]]
    found: dict[str, Any] = {
        "intensities": rows,
        "annual": None,
        "exceedance": [],
        "components": [],
        "design_points": points,
    }
    if building.hazard is not None:
        found |= _annual(building, levels, curves, np.array([repaired for _, repaired in work]))
    caveat = "FORM's epistemic figures leave out the fitted collapse model's uncertainty. The simulation has it."
    return found | {"warnings": _warnings(points) + [caveat] * isinstance(building.collapse, AppliedModel)}


def _curve(shared: tuple[Building, int, int], level: tuple[float, float]) -> list[dict[str, Any]]:
    """The design points at one intensity. Probabilities include collapse and irreparable drift."""
    (building, samples, seed), (im, repaired) = shared, level
    cost = RepairCost(building, im)
    size = len(cost.variables)
    points: list[dict[str, Any]] = []
    last = -np.inf
    for radius in _RADII:
        start = _along_steepest(cost, radius)
        log_loss = min(float(cost.log_cost(start[None])[0]), np.log(0.999 * building.replacement_cost))
        if log_loss < max(last + 1e-3, np.log(1e-12 * building.replacement_cost)):
            continue
        last = log_loss

        def limit_state(u: Array, log_loss: float = log_loss) -> Array:
            return log_loss - cost.log_cost(u)

        design = form(limit_state, size, start=start, tolerance=1e-3)
        second = sorm(limit_state, design) if size <= 200 else None
        sampled, error, standing = _sample(cost, design, log_loss, samples, seed)
        importance: dict[str, float] = {}
        for (name, _), share in zip(cost.variables, design.importance, strict=True):
            importance[name] = importance.get(name, 0.0) + float(share)

        def overall(chance: float | None, standing: float = standing) -> float | None:
            return None if chance is None else float(min(1 - repaired + chance * standing, 1))

        total = overall(sampled) or 0.0
        points.append(
            {
                "im": im,
                "loss": float(np.exp(log_loss)),
                "beta": design.beta if design.converged else None,
                "form": overall(design.probability if design.converged else None),
                "sorm": overall(second),
                "sampled": total,
                "sampled_cov": error / total if total else None,
                "epistemic_share": float(design.importance @ [epistemic for _, epistemic in cost.variables]),
                "importance": {name: share for name, share in importance.items() if share > 0},
            }
        )
    return points


def _along_steepest(cost: RepairCost, radius: float) -> Array:
    """A point at this signed distance where the cost is about the greatest (or least)."""
    size = len(cost.variables)
    u, steps = radius * np.eye(size)[0], 1e-4 * np.eye(size)
    for _ in range(4):
        slope = cost.log_cost(u + steps) - cost.log_cost(u - steps)
        if np.linalg.norm(slope) > 0 and radius:
            u = u + radius * slope / np.linalg.norm(slope)
            u *= abs(radius) / max(float(np.linalg.norm(u)), 1e-12)
    return u


def _sample(
    cost: RepairCost, design: DesignPoint, log_loss: float, samples: int, seed: int
) -> tuple[float, float, float]:
    """The chance of exceeding, the error of that chance with no replacement, and the chance of no replacement given it.

    Half the samples lie about the origin, which bounds the weights if there is a second design point.
    """
    centre = design.point if design.beta > 0 else 0 * design.point
    u = stream(seed, "form").standard_normal((samples, len(centre)))
    u[::2] += centre
    parts = np.array_split(u, -(-samples // 2000))
    exceeds = np.concatenate([cost.log_cost(part) > log_loss for part in parts])
    standing = np.concatenate([cost.building.outcomes(cost.realisations(part))[0][0] for part in parts])
    weight = exceeds * 2 / (1 + np.exp(np.minimum(u @ centre - 0.5 * centre @ centre, 500)))
    error = float((weight * standing).std(ddof=1) / np.sqrt(samples))
    return float(weight.mean()), error, float(weight @ standing / weight.sum()) if weight.any() else 1.0


def _index(curve: list[dict[str, Any]], method: str, repaired: float, log_loss: Array) -> tuple[Array, Array]:
    """The reliability index of a repaired building at any loss, linear in log loss; and its epistemic share."""
    # Where a method gives no answer, the sampled one stands in, and a warning says so.
    chance = np.array([point["sampled"] if point[method] is None else point[method] for point in curve])
    chance = (chance - (1 - repaired)) / max(repaired, 1e-12)
    known = (chance > 1e-12) & (chance < 1 - 1e-9)
    if not known.any():
        return np.where(log_loss < np.log(curve[0]["loss"] if curve else 1e-300), -8.0, 8.0), 0 * log_loss
    x, beta = np.log([point["loss"] for point in curve])[known], np.maximum.accumulate(-ndtri(chance[known]))
    slopes = np.maximum(np.diff(beta) / np.diff(x), 0.05) if len(x) > 1 else np.ones(1)
    index = (
        np.interp(log_loss, x, beta)
        + slopes[0] * np.minimum(log_loss - x[0], 0)
        + slopes[-1] * np.maximum(log_loss - x[-1], 0)
    )
    return np.clip(index, -8, 8), np.interp(log_loss, x, np.array([point["epistemic_share"] for point in curve])[known])


def _loss_grid(building: Building) -> tuple[Array, Array]:
    """Thin slices of loss up to the cap: their middles, and their widths."""
    edges = np.append(0, building.replacement_cost * np.geomspace(1e-14, 1, 3000))
    return 0.5 * (edges[1:] + edges[:-1]), np.diff(edges)


def _statistics(building: Building, curve: list[dict[str, Any]], repaired: float) -> dict[str, float]:
    """Moments and percentiles of the exceedance curve that FORM gives."""
    loss, width = _loss_grid(building)
    index, share = _index(curve, "form", repaired, np.log(loss))
    above = 1 - repaired + repaired * ndtr(-index)
    mean = above @ width
    variance = max(2 * (above * loss) @ width - mean**2, 0)
    nodes, weights = normal_grid(21, 4.0)
    by_draw = repaired * _given_draw(index, share, nodes[:, None]) @ width
    epistemic = min(weights @ (by_draw - weights @ by_draw) ** 2, variance)
    row = {
        "mean": mean,
        "sd": np.sqrt(variance),
        "sd_aleatory": np.sqrt(variance - epistemic),
        "sd_epistemic": np.sqrt(epistemic),
    }
    for name, level in (("p10", 0.9), ("p50", 0.5), ("p90", 0.1)):
        row[name] = np.interp(-level, -above, loss, left=0, right=building.replacement_cost)
    return {key: float(value) for key, value in row.items()}


def _given_draw(index: Array, share: Array, fractile: Array | float) -> Array:
    """In the linearised limit state the parameters are one normal variable, with this share of the variance."""
    return ndtr((np.sqrt(share) * fractile - index) / np.sqrt(np.maximum(1 - share, 1e-9)))


def _annual(building: Building, levels: Array, curves: list[list[dict[str, Any]]], repaired: Array) -> dict[str, Any]:
    cells = building.cells()
    assert cells is not None
    replaced = np.minimum(onto(cells.im, levels, np.maximum(1 - repaired, 0)), 1)[:, None]
    between = np.array([np.interp(np.log(cells.im), np.log(levels), row) for row in np.eye(len(levels))]).T

    def by_branch(method: str, loss: Array, fractile: float | None = None) -> Array:
        by_level = [_index(curve, method, own, np.log(loss)) for curve, own in zip(curves, repaired, strict=True)]
        index, share = (between @ np.array(part) for part in zip(*by_level, strict=True))
        chance = ndtr(-index) if fractile is None else _given_draw(index, share, fractile)
        return cells.rates @ (replaced + (1 - replaced) * chance) * (loss < building.replacement_cost)

    def rates(method: str, loss: Array) -> Array:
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
    columns = {"loss": losses, "rate": rates("form", losses), "q05": low, "q95": high}
    columns |= {method: rates(method, losses) for method in _METHODS[1:]}
    loss, width = _loss_grid(building)
    low, high = band(loss, width[:, None])[:, 0]
    annual = {"mean": float(rates("form", loss) @ width), "q05": float(low), "q95": float(high)}
    annual |= {f"mean_{method}": float(rates(method, loss) @ width) for method in _METHODS[1:]}
    return {
        "annual": annual | {"collapse_rate": breakdown.collapse_rate(building, cells)},
        "exceedance": [{name: float(values[at]) for name, values in columns.items()} for at in range(len(losses))],
    }


def _warnings(points: list[dict[str, Any]]) -> list[str]:
    warnings = []
    for method, cause in (("form", "The FORM search did not converge"), ("sorm", "SORM gives no answer")):
        if failed := sum(point[method] is None for point in points):
            warnings.append(f"{cause} at {failed} of {len(points)} thresholds; the sampled value is used there.")
    off = [
        (abs(np.log(p["form"] / p["sampled"])), at)
        for at, p in enumerate(points)
        if p["form"] and p["sampled"] and abs(p["form"] / p["sampled"] - 1) > max(0.25, 3 * p["sampled_cov"])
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
