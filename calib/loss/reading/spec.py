"""The keys of a building file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from calib.tables import limits
from calib.tables.documents import Formula, NonNegative, Number, OneOrMore, Positive, Section, Share, Whole, short_for

Dispersion = Annotated[Number, Field(ge=0, le=5)]
Levels = Annotated[list[Positive], OneOrMore, Field(min_length=1, max_length=limits.INTENSITIES)]
Count = Annotated[Whole, Field(ge=1)]


def _exactly(section: Section, ignoring: set[str], *forms: set[str]) -> None:
    if section.model_fields_set - ignoring not in forms:
        raise ValueError("give one of: " + "; ".join(" with ".join(sorted(form)) for form in forms))


def _for_all(given: Any) -> Any:
    return given if isinstance(given, dict) else {"ALL": given}


def _site(given: Any) -> Any:
    is_place = type(given) in (int, float) and given >= 1 and given % 1 == 0
    if not (isinstance(given, str) or is_place):
        raise ValueError("should be a site's name, or its place in the file, counted from 1")
    return given


class HazardSpec(Section):
    file: Any = None
    site: Annotated[str | int, BeforeValidator(_site)] | None = None
    period: Formula | None = None
    probability: list[Share] | None = None
    years: Positive | None = None
    im: Levels | None = None
    rate: list[NonNegative] | None = None
    return_period: Levels | None = None
    k0: Positive | None = None
    k: Annotated[Positive, Field(le=20)] | None = None
    beta: Dispersion = 0.0

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        forms = {"file"}, {"im", "rate"}, {"im", "return_period"}, {"im", "probability", "years"}, {"k0", "k"}
        optional = {"beta", "site"}
        if self.file is not None:
            optional |= {"period", "years"}
        _exactly(self, optional, *forms)
        return self


class PowerLaw(Section):
    a: Positive
    b: Annotated[Number, Field(ge=-10, le=10)]
    beta: Dispersion


class MarginalSpec(Section):
    """How one type of demand is fitted to the analyses. Its limits are in calib's units."""

    family: Literal["lognormal", "normal", "empirical"] = "lognormal"
    lower: Number | None = None
    upper: Positive | None = None
    added_scatter: NonNegative = 0.0
    added_cov: NonNegative = 0.0

    @model_validator(mode="after")
    def _cov_is_of_a_normal(self) -> Self:
        if self.added_cov and self.family != "normal":
            raise ValueError("'added_cov' is for the normal family. Give 'added_scatter'")
        return self

    @property
    def is_widened(self) -> bool:
        return bool(self.added_scatter or self.added_cov)


class DemandsSpec(Section):
    im: Levels = []
    model: Any = None
    file: Annotated[list[Any], OneOrMore] = []
    stripes: Annotated[list[Whole], OneOrMore] | None = None
    units: dict[str, str] = {}
    correlation: Share | None = None
    analyses: Annotated[Whole, Field(ge=2)] | None = None
    collapse_drift: Positive | None = None
    collapse_above: dict[str, Positive] = {}
    count_collapses: bool = True
    fit: dict[str, MarginalSpec] = {}
    coupled: bool = True
    period: Annotated[list[Positive], OneOrMore] | None = None
    non_directional: Annotated[dict[str, Positive], BeforeValidator(_for_all)] | None = None
    power_laws: dict[str, PowerLaw] = {}

    @model_validator(mode="before")
    @classmethod
    def _gather_laws(cls, given: Any) -> Any:
        """A power law is written under its demand's code, as in PID = { a, b, beta }."""
        if not isinstance(given, dict):
            return given
        laws = {key: value for key, value in given.items() if str(key)[:2].isupper() and key != "IM"}
        return {key: value for key, value in given.items() if key not in laws} | {"power_laws": laws}

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if any(later <= earlier for earlier, later in zip(self.im, self.im[1:], strict=False)):
            raise ValueError("the levels in 'im' must rise")
        if self.model is not None:
            if others := self.model_fields_set - {"model", "im", "units", "non_directional", "power_laws"}:
                raise ValueError(f"a model gives all the demands, so '{min(others)}' does not apply")
            if self.power_laws:
                raise ValueError("a model gives all the demands, so no power law can stand beside it")
        elif not self.im:
            raise ValueError("'im', the levels of intensity, is required")
        return self


class ModelUse(Section):
    model: Any = None
    inputs: dict[str, Formula] = {}
    shared: Annotated[list[str], OneOrMore] | None = None
    levels: dict[str, str | int | float] = {}


class CurveOrModel(ModelUse):
    median: NonNegative | None = None
    beta: Dispersion = 0.0

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.model is None) == (self.median is None) or (self.model is not None and self.beta):
            raise ValueError("give a median with its beta, or a model with its inputs")
        if self.model is None and (self.shared is not None or self.levels):
            raise ValueError("'shared' and 'levels' name the groups of a model")
        return self


Price = Annotated[CurveOrModel, BeforeValidator(lambda v: {"median": v} if isinstance(v, int | float) else v)]
ModelInPlace = Annotated[ModelUse, short_for("model")]


class CollapseSpec(CurveOrModel):
    demand: str | None = None
    family: Literal["lognormal", "normal"] = "lognormal"

    @model_validator(mode="after")
    def _a_curve(self) -> Self:
        model_on_demand = self.model is not None and self.demand
        family_alone = self.family != "lognormal" and not self.demand
        if model_on_demand or family_alone:
            raise ValueError("'demand' goes with a median and beta, and 'family' with 'demand'")
        return self


class ReplacementSpec(Section):
    median: NonNegative
    beta: Dispersion = 0.0
    family: Literal["lognormal", "normal"] = "lognormal"


ReplacementValue = Annotated[ReplacementSpec, short_for("median")]


class IrreparableSpec(Section):
    median: Positive
    beta: Annotated[Positive, Field(le=5)]
    yield_drift: Annotated[dict[str, Positive], BeforeValidator(_for_all)] | None = None


class SurgeSpec(ModelUse):
    model: Any


class InventorySpec(Section):
    file: Any
    libraries: Annotated[list[Any], OneOrMore] = ["FEMA P-58"]
    merge_costs: bool = False
    occupancy: str | None = None
    models: dict[str, ModelInPlace] = {}
    incomplete: Literal["refuse", "skip"] = "refuse"
    consequences: dict[str, str] | None = None
    capacity_factors: dict[str, Annotated[dict[str, Positive], BeforeValidator(_for_all)]] = {}
    economy_of_scale: Annotated[list[Literal["stories", "states", "undamaged"]], OneOrMore] = ["stories"]
    collapse_with: Annotated[list[str], OneOrMore] = []


class Shares(Section):
    """Shares of variance; what is left belongs to each element alone."""

    structure: Share = 0.0
    of_class: Annotated[Share, Field(alias="class")] = 0.0

    @model_validator(mode="after")
    def _at_most_all(self) -> Self:
        if self.structure + self.of_class > 1 + 1e-12:
            raise ValueError("structure and class are shares of one variance, so their sum cannot exceed 1")
        return self


class CorrelationSpec(Section):
    cost: Shares = Field(default_factory=Shares)
    capacity: Shares = Field(default_factory=Shares)


def by_start(given: Any, start: str = "") -> Any:
    """Unquoted, a key such as B.10.41 arrives as tables within tables."""
    if not isinstance(given, dict):
        return {start.rstrip(".") or "default": given}
    flat: dict[str, Any] = {}
    for name, own in given.items():
        flat |= by_start(own, f"{start}{name}.")
    return flat


LogDeviation = Annotated[Number, Field(ge=0, le=1.5)]


class EpistemicSpec(Section):
    capacity: Annotated[dict[str, LogDeviation], BeforeValidator(by_start)] = {}
    cost: LogDeviation = 0.0
    demands: LogDeviation = 0.0
    collapse: LogDeviation = 0.0
    included: Annotated[list[Literal["demands", "collapse"]], OneOrMore] = []


class RepairSpec(Section):
    name: str | None = None
    above: NonNegative = 0.0
    unit_cost: Price | None = None
    unit_time: Price | None = None
    cost: Price | None = None
    time: Price | None = None


class ComponentSpec(ModelUse):
    model: Any
    name: str | None = None
    count: Annotated[Count, Field(le=limits.UNITS)] = 1
    story: Annotated[list[Annotated[Whole, Field(ge=0)]], OneOrMore, Field(min_length=1)] | None = None
    direction: Literal[0, 1, 2] | None = None
    of_class: Annotated[str | None, Field(alias="class")] = None
    demand: Formula | None = None
    scale: Positive = 1.0
    unit_cost: Price | None = None
    unit_time: Price | None = None
    repair_above: NonNegative = 0.0
    repairs: list[RepairSpec] = []
    costs: Annotated[list[Price], OneOrMore] = []
    times: Annotated[list[Price], OneOrMore] = []

    @property
    def is_priced(self) -> bool:
        of_repairs = []
        for own in self.repairs:
            of_repairs += [own.unit_cost, own.cost, own.unit_time, own.time]
        return any([self.unit_cost, self.unit_time, *self.costs, *self.times, *of_repairs])


class BuildingSpec(Section):
    name: str | None = None
    note: str | None = None
    replacement_cost: ReplacementValue | None = None
    replacement_time: ReplacementValue | None = None
    cap_repairs: bool = True
    stories: Annotated[Count, Field(le=limits.STORIES)] | None = None
    currency: str = "$"
    im_name: str = "Intensity"
    im_unit: str = "g"
    losses: Annotated[list[Positive], Field(min_length=1, max_length=200)] | None = None
    hazard: HazardSpec | None = None
    demands: DemandsSpec
    collapse: CollapseSpec | None = None
    irreparable: IrreparableSpec | None = None
    surge: SurgeSpec | None = None
    correlation: CorrelationSpec = Field(default_factory=CorrelationSpec)
    epistemic: EpistemicSpec = Field(default_factory=EpistemicSpec)
    inventory: InventorySpec | None = None
    component: Annotated[list[ComponentSpec], OneOrMore] = []

    @model_validator(mode="after")
    def _has_something_to_lose(self) -> Self:
        if not (self.component or self.inventory or self.collapse):
            raise ValueError("add a [[component]] or an [inventory]")
        needs_it = self.surge or self.losses or any(own.is_priced for own in self.component)
        if self.replacement_cost is None and (needs_it or not (self.component or self.inventory)):
            raise ValueError("'replacement_cost' is required for a loss. For damage alone, give no costs at all")
        cost = self.replacement_cost
        may_be_zero = not (self.cap_repairs or self.hazard or self.surge)
        if (cost and not (cost.median > 0 or may_be_zero)) or (cost and cost.median > 1e18):
            raise ValueError("'replacement_cost' must be above zero, and at most 1e18")
        if self.replacement_time and not self.replacement_time.median:
            raise ValueError("'replacement_time' must be above zero")
        return self

    @property
    def is_priced(self) -> bool:
        """Otherwise only damage is assessed."""
        some = self.inventory or not self.component or any(own.is_priced for own in self.component)
        return self.replacement_cost is not None and bool(some)
