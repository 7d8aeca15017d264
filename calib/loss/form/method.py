"""Loss from the design points of the limit state 'repair cost exceeds a threshold'."""

import numpy as np

from calib.arrays import Array, normal_grid
from calib.errors import InputError
from calib.loss.building.building import Building
from calib.loss.form.annual import AnnualByForm
from calib.loss.form.design_points import Curve, design_points
from calib.loss.form.indices import chance_of_exceeding, loss_grid, reliability_index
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
from calib.results.loss import IntensityLoss, LossDesignPoint, MethodResult

_COLLAPSE_DRAWS = 64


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
    repaired = [float(level.repaired @ level.weight) for level in outcomes[0]]
    work = list(zip(levels.tolist(), repaired, strict=True))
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
        annual = AnnualByForm(building, cells, levels, repaired, curves, by_cell)
        found["annual"] = annual.loss()
        found["exceedance"] = annual.exceedance()
    return found


def _at_intensity(building: Building, im: float, curve: Curve, outcomes: list[Level]) -> IntensityLoss:
    """Moments and percentiles of FORM's exceedance curve. `outcomes` are by the parameters, then with the effects."""
    weight = outcomes[0].weight
    repaired = float(outcomes[0].repaired @ weight)
    loss, width = loss_grid(building)
    index, *shares = reliability_index(curve, "form", repaired, np.log(loss), for_mean=True)
    above = 1 - repaired + repaired * chance_of_exceeding(index)
    mean = above @ width
    variance = max(float(2 * (above * loss) @ width - mean**2), 0.0)
    nodes, weights = normal_grid(21, 4.0)

    def between(share: Array, level: Level) -> float:
        repair = chance_of_exceeding(index, share, nodes[:, None]) @ width
        by_draw = repair[:, None] * level.repaired + level.replaced * building.replacement_cost
        departure = by_draw - weights @ by_draw @ level.weight
        return min(float(weights @ departure**2 @ level.weight), variance)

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
    off = []
    for at, point in enumerate(points):
        if point["form"] and point["sampled"]:
            ratio = point["form"] / point["sampled"]
            if abs(ratio - 1) > max(0.25, 3 * (point["sampled_cov"] or 0)):
                off.append((abs(np.log(ratio)), at))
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
