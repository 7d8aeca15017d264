"""What a building's epistemic band covers, and how much of its loss rests on what it does not."""

from collections.abc import Sequence

import numpy as np

from calib.arrays import Array
from calib.loss.building.building import Building, Component
from calib.loss.building.collapse import StatedCurve
from calib.loss.building.fitted_component import FittedComponent
from calib.loss.building.library_component import LibraryComponent
from calib.loss.building.prices import Modelled
from calib.notices import Notice, warning
from calib.results.loss import Known, Scope

CURVES = "library curves"
_KEYS = {CURVES: "capacity = 0.25", "costs": "cost = 0.2", "demands": "demands = 0.25", "collapse": "collapse = 0.25"}


def _has_known_curves(component: Component) -> bool:
    return isinstance(component, LibraryComponent) and component.has_library_curves and not component.capacity_error


def _has_known_prices(component: Component) -> bool:
    if isinstance(component, FittedComponent):
        return not any(isinstance(price, Modelled) or price.error for price in component.prices)
    return component.cost_model is None


def _share_on_demands(building: Building) -> float:
    """Of the collapses: those that a capacity causes in buildings which the curve leaves standing."""
    if not building.collapse.causes:
        return 0.0
    cells = building.cells()
    im = cells.im if cells else building.demands.im
    rates = cells.mean if cells else np.ones(len(im))
    on_curve = building.mean_on_curve(im)
    every = rates @ building.with_causes(im, on_curve)
    return float(1 - rates @ on_curve / every) if every else 0.0


def band_scope(building: Building, parts: Sequence[float] | Array) -> Scope:
    """`parts` are the mean loss of each component, by irreparable drift and by collapse; all zero for damage alone."""
    *components, irreparable, collapse = np.asarray(parts) / (np.sum(parts) or 1)
    pairs = list(zip(building.components, components, strict=True))
    demands = building.demands
    curve = building.collapse.curve
    causes = building.collapse.causes
    on_demands = collapse * _share_on_demands(building)
    covers = [model.name for at, model in enumerate(building.models) if at not in building.stated]
    known: dict[str, float] = {}
    kinds = {stated.kind for stated in building.stated.values()}
    if own := [share for component, share in pairs if _has_known_curves(component)]:
        known[CURVES] = sum(own)
    if "library" in kinds:
        covers.append(f"some {CURVES}" if own else CURVES)
    if own := [share for component, share in pairs if _has_known_prices(component) and share]:
        known["costs"] = sum(own)
    if "cost" in kinds:
        covers.append("some costs" if own else "costs")
    if demands.error:
        covers.append("demands")
    elif demands.is_structural.any() and not demands.uncertainty and (pairs or irreparable or causes):
        known["demands"] = sum(components) + irreparable + on_demands
    if building.collapse.error:
        covers.append("collapse")
    elif isinstance(curve, StatedCurve) or (curve is None and np.any(demands.collapsed)):
        known["collapse"] = collapse
    elif causes:
        known["collapse"] = on_demands
    if building.hazard and len(building.hazard.weights) > 1:
        covers.append("hazard")
    elif building.hazard:
        known["hazard"] = float(np.any(parts))
    rows = [Known(name=name, share_of_mean=min(float(share), 1.0)) for name, share in known.items()]
    return {"band_covers": covers, "taken_as_known": rows}


def lines_to_add(scope: Scope) -> str:
    keys = [_KEYS[row["name"]] for row in scope["taken_as_known"] if row["name"] in _KEYS]
    if not keys:
        return ""
    return (
        f"State their uncertainty under [epistemic], as in {', '.join(keys)}, or by --epistemic "
        f"{keys[0].replace(' ', '')}. Those values are illustrative."
    )


def scope_warnings(scope: Scope, has_band: bool) -> list[Notice]:
    """Demands, prices and hazard underlie any loss, so the headline names them. Curves and collapse divide it."""
    shares = {row["name"]: row["share_of_mean"] for row in scope["taken_as_known"]}
    resting = {name: shares[name] for name in (CURVES, "collapse") if shares.get(name, 0) > 0}
    if not has_band or sum(resting.values()) <= 0.5:
        return []
    parts = " and ".join(f"{name} ({100 * share:.0f} %)" for name, share in resting.items())
    text = (
        f"The epistemic uncertainty is understated: most of the mean loss rests on {parts}, taken as known. "
        f"{lines_to_add(scope)}"
    )
    return [warning("taken_as_known", text)]
