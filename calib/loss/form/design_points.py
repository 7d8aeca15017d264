"""The design points at one intensity, each with SORM and a check by importance sampling."""

from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.loss.building.building import Building
from calib.loss.form.limit_state import RepairCost
from calib.parallel import stream
from calib.reliability import DesignPoint, form, sorm
from calib.results.loss import LossDesignPoint

# Thresholds are the costs at about these reliability indices.
_RADII = (-2.0, -1.0, 0.0, 1.0, 2.0, 3.0, 4.0)


class Curve(NamedTuple):
    points: list[LossDesignPoint]
    # Of the epistemic share, and of that with the building's: the part that moves the mean loss. A deviation such as τ
    # raises the high losses and lowers the low ones, so its shares cancel.
    coherence: Array


def design_points(shared: tuple[Building, int, int], level: tuple[float, float]) -> Curve:
    """The design points at one intensity. Probabilities include collapse and irreparable drift."""
    (building, samples, seed), (im, repaired) = shared, level
    cost = RepairCost(building, im)
    size = len(cost.variables)
    points: list[LossDesignPoint] = []
    last, pulls = -np.inf, []
    for radius in _RADII:
        start = _along_steepest(cost, radius)
        at_start = float(cost.log_cost(start[None])[0])
        log_loss = min(at_start, np.log(0.999 * building.replacement_cost))
        if log_loss < max(last + 1e-3, np.log(1e-12 * building.replacement_cost)):
            continue
        last = log_loss

        def limit_state(u: Array, log_loss: float = log_loss) -> Array:
            return log_loss - cost.log_cost(u)

        design = form(limit_state, size, start=start, tolerance=1e-3)
        second = sorm(limit_state, design) if size <= 200 else None
        sampled, error, standing = _sample(cost, design, log_loss, samples, seed)
        pulls.append(np.exp(-0.5 * design.beta**2) * design.alpha)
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
                "epistemic_share": float(design.importance @ [kind == "epistemic" for _, kind in cost.variables]),
                "building_share": float(design.importance @ [kind == "building" for _, kind in cost.variables]),
                "importance": {name: share for name, share in importance.items() if share > 0},
            }
        )
    if len(points) < 2:
        return Curve(points, np.ones(2))
    # The slope of the mean loss is the integral of φ(β) α over the thresholds.
    slopes = np.gradient([point["loss"] for point in points])[:, None] * np.nan_to_num(pulls)
    kinds = np.array([kind for _, kind in cost.variables])
    parts = slopes[:, kinds == "epistemic"], slopes[:, kinds != "rest"]
    lengths = []
    for own in parts:
        lengths.append((np.linalg.norm(own.sum(axis=0)), np.linalg.norm(own, axis=1).sum()))
    return Curve(points, np.array([(net / gross) ** 2 if gross else 1.0 for net, gross in lengths]))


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
    outcomes = (cost.building.outcomes(cost.realisations(part)) for part in parts)
    standing = np.concatenate([own.repaired[0] for own in outcomes])
    weight = exceeds * 2 / (1 + np.exp(np.minimum(u @ centre - 0.5 * centre @ centre, 500)))
    error = float((weight * standing).std(ddof=1) / np.sqrt(samples))
    share_standing = float(weight @ standing / weight.sum()) if weight.any() else 1.0
    return float(weight.mean()), error, share_standing
