"""How far the annual loss rests on what is assumed outside the damage models' ranges."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from calib.loss.building.building import Building
from calib.loss.building.fitted_component import FittedComponent
from calib.loss.building.realisations import Edges
from calib.loss.moments.expected import Quadrature
from calib.loss.moments.integration import representative_draws
from calib.models.posterior import Posterior
from calib.notices import Notice, warning
from calib.results.loss import Edge

_DRAWS, _MATTERS = 48, 0.1
_TREATMENTS = {
    Edges(low="none"): ("low", "no damage under the range"),
    Edges(low="extrapolated"): ("low", "the equation carried on under the range"),
    Edges(high="extrapolated"): ("high", "the equation carried on above the range"),
}


def edge_changes(building: Building, seed: int) -> dict[Edges, float]:
    """What each treatment adds to the annual loss, by quadrature on the damage models alone."""
    ranged = tuple(
        own
        for own in building.components
        if isinstance(own, FittedComponent) and not own.is_stepped and own.use.formulas.keys() & own.use.model.ranges
    )
    if building.hazard is None or not ranged:
        return {}
    part = replace(building, components=ranged)
    draws = representative_draws(building, _DRAWS, seed)
    usual = _annual_repair(part, draws, Edges())
    return {edges: _if_treated(part, draws, edges) - usual for edges in _TREATMENTS}


def edge_sensitivity(changes: dict[Edges, float], annual: float) -> list[Edge]:
    rows = []
    for edges, added in changes.items():
        if annual and np.isfinite(added):
            end, treatment = _TREATMENTS[edges]
            change = max(added / annual, -1.0)
            rows.append(Edge(end=end, treatment=treatment, annual=annual * (1 + change), change=change))
    return rows


def _annual_repair(building: Building, draws: list[Posterior], edges: Edges) -> float:
    found = Quadrature(building, edges, rough=False).under(draws, (), range(len(draws)))
    return float(found.parts[:-1].sum(axis=0).mean())


def _if_treated(building: Building, draws: list[Posterior], edges: Edges) -> float:
    """An equation that has no value out there is no treatment, and gives NaN."""
    with np.errstate(all="ignore"), suppress(ValueError):
        return _annual_repair(building, draws, edges)
    return np.nan


def edge_warnings(rows: list[Edge]) -> list[Notice]:
    warnings = []
    for end, remedy in (
        ("low", "Check that repair_above is the least damage that would be repaired."),
        ("high", "Only tests at greater demands can settle it."),
    ):
        of_end = [row for row in rows if row["end"] == end]
        worst = max(of_end, key=lambda row: abs(row["change"]), default=None)
        if worst and abs(worst["change"]) > _MATTERS:
            warnings.append(
                warning(
                    "model_range",
                    f"The {end} end of the damage models' ranges matters: with {worst['treatment']}, the annual loss "
                    f"moves by {100 * worst['change']:+.0f} %. {remedy}",
                )
            )
    return warnings
