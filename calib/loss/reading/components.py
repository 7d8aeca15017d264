"""The [[component]] tables, and every other use of a fitted model in a building file."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import cycle, islice, pairwise, product, zip_longest

import numpy as np

from calib.errors import InputError, counted, listing
from calib.loss.building.applied_model import AppliedModel
from calib.loss.building.demands import Demands
from calib.loss.building.fitted_component import Action, FittedComponent, Place
from calib.loss.building.prices import Lognormal, Modelled, Price
from calib.loss.building.realisations import Realisations
from calib.loss.reading.effects import EffectRegistry
from calib.loss.reading.formulas import Formulas, checked_formula
from calib.loss.reading.spec import ComponentSpec, CurveOrModel, ModelUse, RepairSpec
from calib.models.expressions import Expression, parse
from calib.models.inputs import check_inputs, extrapolation, unused_inputs
from calib.models.prediction import is_finite
from calib.models.registry import ModelRegistry
from calib.models.trends import find_fall
from calib.notices import Log, Notice, unused, warning
from calib.tables.documents import Document
from calib.tables.meaning import DAYS, convert

FLOOR_DEMANDS = ("PFA", "PFV", "PFD")  # numbered from the ground, so story 1 stands on floor 0


@dataclass(frozen=True)
class Context:
    document: Document
    demands: Demands
    stories: int | None
    registry: ModelRegistry
    log: Log
    is_priced: bool
    formulas: Formulas
    time_units: dict[str, str] = field(default_factory=dict)  # of the libraries, each with a component that has it
    classes: dict[str, int] = field(default_factory=dict)
    effects: EffectRegistry = field(default_factory=EffectRegistry)

    def class_number(self, name: str) -> int:
        return self.classes.setdefault(name, len(self.classes))

    def use(self, given: ModelUse, variables: Collection[str], fragility: bool | None = None) -> AppliedModel:
        model, index = self.registry.as_curves(given.model)
        if model.demand and not fragility:
            raise InputError(f"'{model.name}' is a demand model. Name it under [demands], or under [collapse].")
        if fragility is not None and fragility != model.is_fragility:
            what = "not a fragility" if fragility else "a fragility"
            raise InputError(f"the model '{model.name}' is {what}, which does not fit here.")
        check_inputs(model, given.inputs)
        constants: dict[str, object] = {}
        formulas = {}
        for name in model.equation.inputs:
            if name in model.equation.text_inputs:
                constants[name] = given.inputs[name].strip("'\"")
            elif (formula := checked_formula(given.inputs[name], variables)).names:
                formulas[name] = self.formulas.given_to(formula, model.input_meaning(name), model.ranges.get(name))
            else:
                constants[name] = float(formula({}))
        self.log.extend(extrapolation(model, constants) + unused_inputs(model, given.inputs))
        for name in formulas.keys() - model.ranges.keys():
            self.log.warn(
                "no_range",
                f"The model '{model.name}' states no range for '{name}', so extrapolation cannot be detected. "
                "Give 'ranges' in its spec.",
            )
        typical = {name: np.mean(model.ranges.get(name, 1.0)) for name in formulas}
        if not is_finite(model, constants | typical).all():
            raise InputError(f"a term of the model '{model.name}' is not finite for these inputs.")
        return AppliedModel(model, index, constants, formulas, *self.effects.read(given, model, index, self.log))

    def price(self, given: CurveOrModel | None, variables: Collection[str], is_time: bool = False) -> Price | None:
        if given is None:
            return None
        if given.median is not None:
            if given.inputs:
                self.log.notices.append(unused("A price's 'inputs'", "they are for a model"))
            return Lognormal(given.median, given.beta)
        use = self.use(given, variables, fragility=False)
        meaning = use.model.meaning
        if is_time and meaning.quantity == "time":
            return Modelled(use, convert(meaning.in_unit(meaning.unit), DAYS, self.log, use.model.name))
        return Modelled(use)


def read_component(spec: ComponentSpec, context: Context) -> FittedComponent:
    variables = [*context.demands.types, *context.demands.unusable, "im"]
    use = context.use(spec, variables)
    name = spec.name or use.model.name
    demand = _fragility_demand(spec, use, variables, context) if use.model.is_fragility else None
    read_actions = _states if demand else _repairs
    actions = read_actions(spec, use, context, variables)
    prices = [price for action in actions for price in action.prices if isinstance(price, Modelled)]
    uses = [use, *(price.use for price in prices)]
    formulas = [formula for own in uses for formula in own.formulas.values()]
    named = {variable for formula in formulas for variable in formula.names}
    if demand:
        named.update(demand.names)
    for kind in named & context.demands.unusable.keys():
        context.demands.require(kind)
    places = _places(spec, name, [kind for kind in context.demands.types if kind in named], context)
    if use.formulas and not demand:
        context.log.extend(_fall_warnings(name, use, places[0], context.demands))
    if not use.formulas and not demand:
        context.log.warn(
            "constant_damage",
            f"'{name}' has no input that depends on a demand, so its damage is the same in every earthquake.",
        )
    return FittedComponent(name, context.class_number(spec.of_class or name), use, places, actions, spec.scale, demand)


def _fall_warnings(name: str, use: AppliedModel, place: Place, demands: Demands) -> list[Notice]:
    """From a mild earthquake at the first level to a severe one at the last."""
    im = np.geomspace(demands.im[0], demands.im[-1], 120)
    score = np.linspace(-2.5, 2.5, 120)[:, None]
    log_demand = demands.between(im, demands.log_median) + score * demands.between(im, demands.beta)
    inputs = use.respond(Realisations(im, log_demand.T, ()).variables(place.demand_sources)).inputs
    if (fall := find_fall(use.model, inputs)) is None:
        return []
    driver = next(iter(use.formulas))
    return [
        warning(
            "median_falls",
            f"The median damage of '{name}' falls as the demand grows, from {fall.high:.3g} at {driver} = "
            f"{inputs[driver][fall.start]:.3g} to {fall.low:.3g} at {inputs[driver][fall.end]:.3g}, so strong shaking "
            f"may cost too little. Refit '{use.model.name}' with increasing = [\"{driver}\"].",
        )
    ]


def _fragility_demand(spec: ComponentSpec, use: AppliedModel, variables: list[str], context: Context) -> Expression:
    kind, unit = use.model.demand_type, use.model.unit
    medians = [state["predictive_median"] for state in use.model.summary.get("states", [])]
    span = [min(medians), max(medians)] if medians else None
    if spec.demand is not None:
        return context.formulas.given_to(checked_formula(spec.demand, variables), use.model.meaning, span)
    if kind is None or unit is None:
        raise InputError(
            f"the fragility '{use.model.name}' has no demand_type and unit. Fit it with them, or say here what it "
            'sees, as in demand = "100 * PID".'
        )
    if kind not in variables:
        raise InputError(
            f"needs the demand {kind}, but [demands] gives only {', '.join(variables[:-1]) or 'im'}. If {kind} is the "
            'intensity itself, write demand = "im".'
        )
    context.demands.require(kind)
    return context.formulas.given_to(parse(kind), use.model.meaning, span)


def _refuse(spec: ComponentSpec, keys: set[str], cause: str) -> None:
    if given := sorted(spec.model_fields_set & keys):
        raise InputError(f"'{given[0]}' does not apply: {cause}.")


def _states(spec: ComponentSpec, use: AppliedModel, context: Context, variables: list[str]) -> tuple[Action, ...]:
    _refuse(
        spec,
        {"unit_cost", "unit_time", "repairs", "repair_above", "scale"},
        "a fragility takes 'costs', one for each state",
    )
    count = len(use.model.equation.states)
    if not context.is_priced:
        return (Action(0.0),) * count
    if len(spec.costs) != count or len(spec.times) not in (0, count):
        raise InputError(f"'{use.model.name}' has {counted(count, 'damage state')}; 'costs' and 'times' need one each.")
    actions = []
    for cost, time in zip_longest(spec.costs, spec.times):
        cost_price = context.price(cost, variables)
        time_price = context.price(time, variables, is_time=True)
        actions.append(Action(0.0, cost=cost_price, time=time_price))
    return tuple(actions)


def _repairs(spec: ComponentSpec, use: AppliedModel, context: Context, variables: list[str]) -> tuple[Action, ...]:
    _refuse(spec, {"costs", "times", "demand"}, "a continuous model takes 'inputs', and 'unit_cost' or 'repairs'")
    if spec.repairs:
        _refuse(spec, {"unit_cost", "unit_time"}, "each of 'repairs' has its own")
    repairs = spec.repairs or [RepairSpec(unit_cost=spec.unit_cost, unit_time=spec.unit_time)]
    lacks_price = any(repair.unit_cost is None and repair.cost is None for repair in repairs)
    if context.is_priced and lacks_price:
        raise InputError("needs a price, as in unit_cost = { median = 150, beta = 0.3 }.")
    if any(later.above <= earlier.above for earlier, later in pairwise(repairs)):
        raise InputError("'above' must rise from each of 'repairs' to the next.")
    variables = [*variables, "damage", "quantity"]
    actions = [
        Action(
            above=max(repair.above, spec.repair_above, use.model.equation.least),
            unit_cost=context.price(repair.unit_cost, variables),
            cost=context.price(repair.cost, variables),
            unit_time=context.price(repair.unit_time, variables, is_time=True),
            time=context.price(repair.time, variables, is_time=True),
        )
        for repair in repairs
    ]
    return tuple(_with_total_loss(actions, use, context.log))


def _with_total_loss(actions: list[Action], use: AppliedModel, log: Log) -> list[Action]:
    """At a ceiling there is a last state. It is priced as the one before, unless a repair applies `above` it."""
    ceiling = use.model.equation.ceiling
    if ceiling is None:
        return actions
    if actions[-1].above > ceiling:
        log.notices.append(unused(f"A repair above {actions[-1].above:g}", f"'{use.model.name}' stops at {ceiling:g}"))
    partial = [action for action in actions if action.above < ceiling]
    possible = [action for action in actions if action.above <= ceiling]
    # An action is taken beyond its damage, and none passes the ceiling.
    return [*partial, replace(possible[-1], above=ceiling * (1 - 1e-9))] if possible else actions


def _places(spec: ComponentSpec, name: str, kinds: list[str], context: Context) -> tuple[Place, ...]:
    """The units are dealt evenly over the stories and directions that the component may stand in."""
    demands = context.demands
    known = {place + (kind in FLOOR_DEMANDS) for kind in kinds for place in demands.locations(kind)}
    if known and context.stories:
        known = {story for story in known if story <= context.stories}
        if all((kind, None, None) in demands.keys for kind in kinds):
            known = set(range(1, context.stories + 1))
    if spec.story and context.stories and max(spec.story) > context.stories + 1:
        raise InputError(f"story {max(spec.story)} is above the roof of a building of {context.stories}.")
    stories: list[int | None] = [*(spec.story or sorted(known))] or [None]
    ways = sorted({way for kind in kinds for way in demands.directions(kind)})
    directions: list[int | None] = [*ways] or [None]
    if spec.direction is not None:
        directions = [spec.direction]

    slots = sorted(
        product(range(len(stories)), range(len(directions))),
        key=lambda s: ((s[1] - s[0]) % len(directions), s),
    )
    places = []
    for (at, way), count in Counter(islice(cycle(slots), spec.count)).items():
        story = stories[at]
        demand_sources = {
            kind: demands.demand_source(
                kind, None if story is None else story - (kind in FLOOR_DEMANDS), directions[way]
            )
            for kind in kinds
        }
        places.append(Place(story, count, demand_sources))
    if known and not spec.story and max(len(stories), context.stories or 0) > 1:
        # Where every story has the same demand, the place of a unit changes no total.
        is_alike = len(stories) > 1 and not any(demands.locations(kind) for kind in kinds)
        where = "dealt evenly over the stories, lowest first"
        if len(stories) < (context.stories or 0):
            where = f"put where its demands are given: {'story' if len(stories) == 1 else 'stories'} {listing(stories)}"
        say = context.log.note if is_alike else context.log.warn
        say("no_story", f"'{name}' names no story, so its units are {where}.")
    if spec.direction and not ways:
        context.log.note("unused_input", f"The direction of '{name}' is unused: its demands are the same in both.")
    return tuple(places)
