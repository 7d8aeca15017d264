"""Warnings on a simulated loss: its own sampling error, that of the models' draws, and extrapolation."""

from collections.abc import Sequence
from typing import Any

from calib.loss.building.building import Building

# Two standard errors beyond these draw a warning.
_MEAN_LIMIT, _EPISTEMIC_LIMIT, _TIME_LIMIT = 0.01, 0.1, 0.1
_TRIFLING = 0.01  # of the greatest epistemic deviation at any intensity


def simulation_warnings(
    building: Building, found: dict[str, Any], means: dict[Any, Any], roughest: Sequence[int]
) -> list[str]:
    """`roughest` is the model whose draws serve worst at each intensity, and then for the annual loss."""
    rows = [
        (f"at intensity {row['im']:g}, where the mean loss is {row['mean']:.3g}", row) for row in found["intensities"]
    ]
    rows += [("for the annual loss", found["annual"])] if found["annual"] else []
    warnings = []
    for key, limit, what, remedy in (
        ("mean", _MEAN_LIMIT, "the mean", "Raise the number of samples."),
        ("sd_epistemic", _EPISTEMIC_LIMIT, "the epistemic deviation", "Compare with the method 'moments'."),
        ("time", _TIME_LIMIT, "the mean repair time", "Raise the number of samples."),
    ):
        error, place = max((row["sampling_error"].get(key, 0.0), place) for place, row in rows)
        if 2 * error > limit:
            warnings.append(f"Sampling error: {what} is good to only ±{200 * error:.1f} % {place}. {remedy}")
    # Far in a fragility's tail a few draws always own the loss, and there is next to none.
    least = _TRIFLING * max(row["sd_epistemic"] for row in found["intensities"])
    error, place, model = max(
        (row["draws_error"]["sd_epistemic"], place, model)
        for (place, row), model in zip(rows, roughest, strict=True)
        if row is found["annual"] or row["sd_epistemic"] >= least
    )
    if 2 * error > _EPISTEMIC_LIMIT:
        warnings.append(
            f"Few draws: a refit of '{building.models[model].name}' with another seed could move the epistemic "
            f"deviation by ±{200 * error:.0f} % {place}, since a few of its {len(building.models[model].posterior):,} "
            "draws carry much of it. Fit it with more 'draws'. If the tail is very long, only more tests will help."
        )
    for component, beyond, mean in zip(building.components, means["beyond"], means["components"], strict=True):
        if beyond > 0.005 * mean:
            warnings.append(
                f"Extrapolation: {100 * beyond / mean:.0f} % of the cost of '{component.name}' arises at "
                "demands beyond its model's range, where the damage is held at the range's end."
            )
    return warnings
