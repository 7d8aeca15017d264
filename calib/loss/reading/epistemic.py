"""[epistemic]: gives a building the uncertainty of what was not fitted here."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from calib.errors import InputError, listing, suggest
from calib.exchange.pelicun_tables import Fragility, UnitCost
from calib.loss.building.building import Building, Component
from calib.loss.building.collapse import Collapse, CollapseOnDemand, StatedCurve
from calib.loss.building.demands import Demands
from calib.loss.building.fitted_component import FittedComponent
from calib.loss.building.library_component import LibraryComponent
from calib.loss.building.loss_function import LossFunctionComponent
from calib.loss.building.prices import Lognormal
from calib.loss.building.scatter import scatter_moments
from calib.loss.building.stated import Shift, Stated
from calib.loss.building.uncertain_demands import FittedDemands
from calib.loss.reading.spec import EpistemicSpec
from calib.models.model import FittedModel
from calib.models.posterior import Posterior
from calib.models.registry import unfitted_model
from calib.notices import Log, unused
from calib.tables.documents import Document

_DRAWS = 4000
_MOST = 0.9  # of a total dispersion that may be epistemic; the rest keeps a curve from becoming a step


@dataclass
class _Sources:
    """The variables so far, and what could not take the whole of its stated value."""

    models: list[FittedModel]
    stated: dict[int, Stated] = field(default_factory=dict)
    held: dict[str, list[str]] = field(default_factory=dict)  # by key

    def variable(self, name: str, stated: Stated) -> int:
        for at in self.stated:
            if self.models[at].name == name:
                return at
        normals = ndtri((np.arange(_DRAWS)[:, None] + 0.5) / _DRAWS)
        none = np.empty((_DRAWS, 0))
        self.stated[len(self.models)] = stated
        self.models.append(unfitted_model(name, Posterior(normals, none, none)))
        return len(self.models) - 1

    def within(self, wanted: float, total: float, key: str, owner: str) -> float:
        if wanted > _MOST * total and owner not in self.held.setdefault(key, []):
            self.held[key].append(owner)
        return min(wanted, _MOST * total)


def with_epistemic(building: Building, spec: EpistemicSpec, is_priced: bool, document: Document, log: Log) -> Building:
    sources = _Sources(list(building.models))
    with document.at("epistemic.capacity"):
        components = _with_capacities(building.components, spec.capacity, sources, log)
    if spec.cost and is_priced:
        components = [_with_costs(own, spec.cost, sources) for own in components]
    by_name = {own.name: own for own in components if isinstance(own, LibraryComponent)}
    causes = list(building.collapse.causes)
    for at, cause in enumerate(causes):
        if isinstance(cause, LibraryComponent):
            causes[at] = by_name[cause.name]
    demands = building.demands
    collapse = replace(building.collapse, causes=tuple(causes))
    can_collapse = collapse.curve or collapse.causes or demands.collapsed is not None
    is_moved = {
        "demands": spec.demands and demands.is_structural.any(),
        "collapse": spec.collapse and can_collapse,
    }
    if moved := [key for key in is_moved if is_moved[key]]:
        variable = sources.variable(" and ".join(moved), Stated("structure"))
        with document.at("epistemic.included"):
            if "demands" in moved:
                demands = _with_error(demands, Shift(variable, spec.demands), "demands" in spec.included, sources)
            if "collapse" in moved:
                collapse = _uncertain(collapse, Shift(variable, spec.collapse), "collapse" in spec.included, sources)
    idle = {
        "cost": (Stated("cost") in sources.stated.values(), "no library or typed price has a dispersion to hold it"),
        "demands": ("demands" in moved, "all the demands are the ground's motion, which no structural model gives"),
        "collapse": ("collapse" in moved, "this building cannot collapse"),
    }
    for key, (is_used, why) in idle.items():
        if getattr(spec, key) and not is_used:
            log.notices.append(unused(f"The key 'epistemic.{key}'", why))
    for key in spec.included:
        if not getattr(spec, key):
            log.notices.append(unused(f"'{key}' in 'epistemic.included'", f"'epistemic.{key}' is not given"))
    for key, owners in sources.held.items():
        log.note(
            "epistemic_held",
            f"'epistemic.{key}' is a part of a total dispersion, so it is held to {_MOST} of that for "
            f"{listing(owners)}.",
        )
    return replace(
        building,
        components=tuple(components),
        demands=demands,
        collapse=collapse,
        models=tuple(sources.models),
        stated=sources.stated,
    )


def classification(name: str) -> str:
    """FEMA P-58's, such as B.10.41. Any other ID is a class of its own."""
    found = re.match(r"[A-Z]\.?\d\d\.?\d\d(?=\.)", name)
    return found[0] if found else name


def _plain(name: str) -> str:
    return name.replace(".", "").casefold()


def _random_part(total: float, epistemic: float) -> float:
    return float(np.sqrt(total**2 - epistemic**2))


def _with_capacities(
    components: tuple[Component, ...], given: dict[str, float], sources: _Sources, log: Log
) -> list[Component]:
    names = [own.name for own in components if isinstance(own, LibraryComponent)]
    for start in given:
        if start != "default" and not any(_plain(name).startswith(_plain(start)) for name in names):
            known = ["default", *map(classification, names)]
            raise InputError(f"no ID in the inventory starts with '{start}'. {suggest(start, known)}")
    found = []
    idle = set(given)
    shaped = []
    for own in components:
        if isinstance(own, LibraryComponent) and own.has_library_curves:
            starts = [start for start in given if _plain(own.name).startswith(_plain(start))]
            start = max(starts, key=lambda start: len(_plain(start)), default="default")
            idle.discard(start)
            if given.get(start) and own.fragility.others:
                shaped.append(own.name)
            elif given.get(start):
                own = _with_capacity(own, given[start], sources)
        found.append(own)
    if shaped:
        log.warn("not_lognormal", f"The curves of {listing(shaped)} are not lognormal, so they are taken as known.")
    for start in sorted(idle):
        log.notices.append(unused(f"'{start}' of 'epistemic.capacity'", "no library curve is left for it"))
    return found


def _with_capacity(component: LibraryComponent, wanted: float, sources: _Sources) -> LibraryComponent:
    """One shift moves all its states, so the narrowest of them limits it."""
    fitted = len(component.use.model.equation.states) if component.use else 0
    betas = component.fragility.betas
    beta = sources.within(wanted, min(betas[fitted:]), "capacity", component.name)
    if not beta:
        return component
    random = (*betas[:fitted], *(_random_part(own, beta) for own in betas[fitted:]))

    def narrowed(fragility: Fragility | None) -> Any:
        return fragility and replace(fragility, betas=random)

    worth = float(np.mean(np.square(random[fitted:]))) / beta**2
    return replace(
        component,
        fragility=narrowed(component.fragility),
        groups=tuple(replace(group, fragility=narrowed(group.fragility)) for group in component.groups),
        capacity_error=Shift(sources.variable(classification(component.name), Stated("library", worth)), beta),
    )


def _with_costs(component: Component, wanted: float, sources: _Sources) -> Component:
    """One variable serves every price: an estimate that is low for one repair is low for the next."""
    variable = None

    def part(total: float) -> float:
        nonlocal variable
        beta = sources.within(wanted, total, "cost", component.name)
        variable = sources.variable("costs", Stated("cost")) if beta else variable
        return beta

    def of_library(price: UnitCost) -> UnitCost:
        if not any(price.values):
            return price
        beta = part(0.0 if price.factor else price.dispersion)
        if not beta:
            return price
        narrowed = replace(price, dispersion=_random_part(price.dispersion, beta), beta_u=beta)
        ratio = scatter_moments(price)[0] / scatter_moments(narrowed)[0]
        return replace(narrowed, values=tuple(value * ratio for value in price.values))

    def of_function(function: Any) -> Any:
        if function is None:
            return None
        price = of_library(replace(function.scatter, values=function.losses))
        return replace(function, losses=price.values, scatter=replace(price, values=function.scatter.values))

    def typed(price: Any) -> Any:
        if not isinstance(price, Lognormal) or not price.median or not (beta := part(price.beta)):
            return price
        assert variable is not None
        return Lognormal(price.median, _random_part(price.beta, beta), Shift(variable, beta))

    if isinstance(component, FittedComponent):
        actions = []
        for action in component.actions:
            prices = {key: typed(price) for key, price in vars(action).items()}
            actions.append(replace(action, **prices))
        return replace(component, actions=tuple(actions))
    if isinstance(component, LossFunctionComponent):
        cost = of_function(component.cost)
        time = of_function(component.time)
        return replace(component, cost=cost, time=time, cost_model=variable)
    costs = tuple(map(of_library, component.costs))
    times = tuple(map(of_library, component.times))
    return replace(component, costs=costs, times=times, cost_model=variable)


def _with_error(demands: Demands, error: Shift, is_included: bool, sources: _Sources) -> Demands:
    if not is_included:
        return replace(demands, error=error)
    if isinstance(demands.uncertainty, FittedDemands):
        raise InputError("a demand model's scatter is fitted to its analyses, so nothing can be taken out of it.")
    least = float(demands.beta[:, demands.is_structural].min())
    if not (beta := sources.within(error.beta, least, "demands", "the narrowest demand")):
        raise InputError("a demand has no dispersion, so it cannot include an epistemic part.")
    return replace(demands, error=error._replace(beta=beta), holds_error=True)


def _uncertain(collapse: Collapse, error: Shift, is_included: bool, sources: _Sources) -> Collapse:
    if not is_included:
        return replace(collapse, error=error)
    if isinstance(curve := collapse.curve, StatedCurve) and not collapse.causes:
        beta = sources.within(error.beta, curve.beta, "collapse", "the collapse curve")
        narrowed = replace(curve, beta=_random_part(curve.beta, beta))
        return Collapse(narrowed, (), error._replace(beta=beta))
    cause = collapse.causes[0] if len(collapse.causes) == 1 and curve is None else None
    if isinstance(cause, CollapseOnDemand) and cause.capacity.family == "lognormal":
        beta = sources.within(error.beta, cause.capacity.second, "collapse", "the collapse capacity")
        capacity = replace(cause.capacity, second=_random_part(cause.capacity.second, beta))
        return Collapse(None, (replace(cause, capacity=capacity),), error._replace(beta=beta))
    raise InputError("only a lognormal [collapse] with a median and beta, and no other cause, can include its part.")
