"""Warnings on a simulated loss: its own sampling error, that of the models' draws, and extrapolation."""

from collections.abc import Sequence

from calib.loss.building.building import Building
from calib.loss.simulation.distribution import LossParts
from calib.notices import Notice, warning
from calib.results.loss import AnnualLoss, IntensityLoss

# Two standard errors beyond these draw a warning.
_MEAN_LIMIT, _EPISTEMIC_LIMIT, _TIME_LIMIT = 0.01, 0.1, 0.1
_TRIFLING = 0.01  # of the greatest epistemic deviation at any intensity


def simulation_warnings(
    building: Building,
    intensities: list[IntensityLoss],
    annual: AnnualLoss | None,
    means: LossParts,
    roughest: Sequence[int | None],
) -> list[Notice]:
    """`roughest` is the model whose draws serve worst at each intensity, and then for the annual loss."""
    rows: list[tuple[str, IntensityLoss | AnnualLoss]] = [
        (f"at intensity {row['im']:g}, where the mean loss is {row['mean']:.3g}", row) for row in intensities
    ]
    if annual:
        rows.append(("for the annual loss", annual))
    errors = [row["sampling_error"] for _, row in rows]
    warnings = []
    more = "Raise the number of samples."
    for found, limit, what, remedy in (
        ([own["mean"] for own in errors], _MEAN_LIMIT, "the mean", more),
        (
            [own["sd_epistemic"] for own in errors],
            _EPISTEMIC_LIMIT,
            "the epistemic deviation",
            "Compare with the method 'moments'.",
        ),
        ([own.get("time", 0.0) for own in errors], _TIME_LIMIT, "the mean repair time", more),
    ):
        error, place = max(zip(found, (place for place, _ in rows), strict=True))
        if 2 * error > limit:
            warnings.append(
                warning(
                    "sampling_error", f"Sampling error: {what} is good to only ±{200 * error:.1f} % {place}. {remedy}"
                )
            )
    # Far in a fragility's tail a few draws always own the loss, and there is next to none.
    least = _TRIFLING * max(row["sd_epistemic"] for row in intensities)
    notable = [
        (row["draws_error"]["sd_epistemic"], place, model)
        for (place, row), model in zip(rows, roughest, strict=True)
        if row is annual or row["sd_epistemic"] >= least
    ]
    error, place, model = max(notable, key=lambda own: own[0])
    if 2 * error > _EPISTEMIC_LIMIT:
        warnings.append(_few_draws(building, model, f"the epistemic deviation by ±{200 * error:.0f} % {place}"))
    for component, beyond, mean in zip(building.components, means.beyond_range, means.components, strict=True):
        if beyond > 0.005 * mean:
            warnings.append(
                warning(
                    "extrapolation",
                    f"Extrapolation: {100 * beyond / mean:.0f} % of the cost of '{component.name}' arises at "
                    "demands beyond its model's range, where the damage is held at the range's end.",
                )
            )
    return warnings


def _few_draws(building: Building, model: int | None, moved: str) -> Notice:
    if model is None:
        text = f"another seed could move {moved}, since a few joint draws of [epistemic] carry much of it."
    else:
        fitted = building.models[model]
        text = (
            f"a refit of '{fitted.name}' with another seed could move {moved}, since a few of its "
            f"{len(fitted.posterior):,} draws carry much of it. Fit it with more 'draws'. If the "
            "tail is very long, only more tests will help."
        )
    return warning("few_draws", f"Few draws: {text}")
