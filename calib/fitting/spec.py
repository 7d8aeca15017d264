"""The keys of a model spec."""

import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, field_validator, model_validator

from calib.errors import InputError, suggest
from calib.tables import limits
from calib.tables.documents import Formula, NonNegative, Number, OneOrMore, Positive, Section, Whole
from calib.tables.meaning import Meaning
from calib.tables.states import usual_number

Formulas = Annotated[list[Formula], OneOrMore, Field(max_length=limits.TERMS)]
PerState = Annotated[list[Formula], OneOrMore, Field(min_length=1, max_length=limits.STATES)]
PositivePerState = Annotated[list[Positive], OneOrMore, Field(min_length=1, max_length=limits.STATES)]

# The names of other variables in the posterior, and in the PyMC model.
RESERVED = (
    "theta",
    "sigma",
    "tau",
    "lambda",
    "scatter",
    "state_correlation",
    "y",
    "term",
    "group",
    "state",
    "chain",
    "draw",
)

# The keys of [observed] that are numbers, and no columns.
BOUNDS = ("floor", "ceiling")
# The keys that make each form of [observed], then those that it may add.
FORMS: list[tuple[set[str], set[str]]] = [
    ({"value"}, {"reached", *BOUNDS}),
    ({"value", "state"}, {"specimen", "reached"}),
    ({"lower"}, {"upper"}),
    ({"upper"}, set()),
    ({"demand", "failed"}, {"of"}),
    ({"demand", "failed", "specimen"}, set()),
    ({"demand", "state"}, {"specimen"}),
    ({"demand", "counts"}, {"of"}),
]


def _finite_or_text(value: float) -> float | str:
    return value if math.isfinite(value) else str(value)


class Observed(Section):
    value: Annotated[list[Formula], OneOrMore, Field(min_length=1, max_length=limits.DEMANDS)] | None = None
    reached: PerState | None = None
    floor: Number | None = None
    ceiling: Number | None = None
    lower: PerState | None = None
    upper: PerState | None = None
    demand: Formula | None = None
    failed: Formula | None = None
    of: Formula | None = None
    state: Formula | None = None
    specimen: str | None = None
    counts: Annotated[list[Formula], Field(min_length=2, max_length=limits.STATES + 1)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = self.model_dump(exclude_none=True)
        if not any(needs <= set(given) <= needs | may for needs, may in FORMS):
            raise ValueError(
                f"{' with '.join(given) or 'nothing'} is not a form of observation. Give value (with reached, "
                "floor or ceiling); value and state (with specimen); lower and upper; demand and failed (with of, or "
                "specimen); demand and state (with specimen); or demand and counts"
            )
        if self.floor is not None and self.ceiling is not None and self.floor >= self.ceiling:
            raise ValueError("'ceiling' must be above 'floor'")
        if self.value and self.state and len(self.value) > 1:
            raise ValueError("with 'state', each row is the onset of one state, so 'value' is one column")
        if self.counts and usual_number(self.counts[0].removeprefix("n_")):
            raise ValueError(
                f"'counts' begins with the undamaged, not '{self.counts[0]}'. If the table has only a total, begin "
                'with an expression such as "total - slight - moderate"'
            )
        if len({len(value) for value in given.values() if isinstance(value, list)}) > 1:
            raise ValueError("these lists must be of one length, an entry for each damage state")
        return self

    @property
    def per_state(self) -> list[str]:
        return self.value or self.lower or self.upper or []


class Estimate(Section):
    mean: Number
    cov: Positive | None = None
    sd: Positive | None = None

    @model_validator(mode="after")
    def _one_spread(self) -> Self:
        if (self.cov is None) == (self.sd is None) or not self.deviation:
            raise ValueError("give the mean and either cov or sd; a mean of zero needs sd")
        if self.deviation < 1e-9 * abs(self.mean):
            raise ValueError("so small a spread makes this a constant: put it under 'deterministic'")
        return self

    @property
    def deviation(self) -> float:
        return self.sd or abs(self.mean) * (self.cov or 0.0)


class PriorSpec(Section):
    terms: dict[str, Estimate] | None = None
    correlation: list[list[Number]] | None = None
    sigma: Estimate | None = None
    median: PositivePerState | None = None
    beta: Annotated[list[Annotated[Positive, Field(le=5)]], OneOrMore, Field(min_length=1)] | None = None
    worth: Annotated[Number, Field(ge=1, le=1e6)] | None = None
    id: str | None = None
    library: str | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = set(self.model_dump(exclude_none=True))
        if given & {"terms", "correlation", "sigma"}:
            if given - {"terms", "correlation", "sigma"} or self.sigma is None:
                raise ValueError("a prior from a paper's table takes terms, correlation and sigma; sigma is required")
            if self.sigma.mean <= 0:
                raise ValueError("the mean of sigma must be above zero")
        elif "id" not in given and not {"median", "beta"} <= given:
            raise ValueError("give terms and sigma, or a median and beta, or the id of a FEMA P-58 or Hazus curve")
        elif self.worth is None:
            raise ValueError("state how many tests the earlier curve is worth, as in worth = 10 (--worth 10)")
        elif self.median and self.beta and len(self.beta) not in (1, len(self.median)):
            raise ValueError("give one beta, or one for each median")
        elif self.median and self.median != sorted(self.median):
            raise ValueError("the medians must rise from each damage state to the next")
        return self


class ConstantPrior(Section):
    """Lognormal, normal or uniform."""

    median: Positive | None = None
    beta: Annotated[Positive, Field(le=5)] | None = None
    mean: Number | None = None
    sd: Positive | None = None
    lower: Number | None = None
    upper: Number | None = None

    @model_validator(mode="after")
    def _one_family(self) -> Self:
        if set(self.model_dump(exclude_none=True)) not in ({"median", "beta"}, {"mean", "sd"}, {"lower", "upper"}):
            raise ValueError("give a constant's prior as a median with beta, a mean with sd, or lower with upper")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError("lower must be less than upper")
        return self


class Spec(Section):
    name: str | None = None
    note: str | None = None
    kind: Literal["regression", "fragility", "demand"] = "regression"
    intensity: Annotated[list[str], OneOrMore, Field(max_length=50)] = []
    collapse_above: Positive | None = None
    collapses: Literal["censored", "separate"] = "censored"
    thresholds: Annotated[list[Positive], OneOrMore, Field(max_length=limits.STATES)] = []
    capacity_beta: Annotated[Number, Field(ge=0, le=5)] = 0.0
    value_columns: Literal["demands", "records"] | None = None
    data: Any = None
    sheet: Formula | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    where: str | None = None
    by: str | None = None
    transform: Literal["none", "log", "sqrt", "logit", "boxcox"] | None = None
    power: Annotated[Number, Field(ge=0, le=1)] | None = None
    deterministic: Formula | None = None
    factor: Formula | None = None
    terms: Formulas | None = None
    scatter: Annotated[Formulas, Field(max_length=10)] = []
    constants: Annotated[dict[str, ConstantPrior], Field(max_length=10)] = {}
    increasing: Annotated[list[str], OneOrMore, Field(max_length=10)] = []
    decreasing: Annotated[list[str], OneOrMore, Field(max_length=10)] = []
    keep: Formulas = []
    eliminate: bool | None = None
    average: bool = False
    tolerance: NonNegative = 0.02
    # JSON has no infinity, so a saved spec has it as text.
    keep_beyond: Annotated[float, Field(gt=0, allow_inf_nan=True), PlainSerializer(_finite_or_text)] = 3.0
    group: Annotated[list[str], OneOrMore, Field(max_length=10)] = []
    per_unit: Annotated[list[str], OneOrMore] = []
    states: PerState | None = None
    shared_beta: bool | None = None
    demand_type: str | None = None
    unit: str | None = None
    units: dict[str, str] = {}
    ranges: dict[str, tuple[Number, Number]] = {}
    sampler: Literal["auto", "exact", "metropolis", "nuts"] = "auto"
    draws: Annotated[Whole, Field(ge=40, le=limits.DRAWS)] | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0
    observed: Observed | None = None
    prior: PriorSpec | None = None

    @field_validator("states")
    @classmethod
    def _from_first_damage(cls, names: list[str] | None) -> list[str] | None:
        """A list may begin with the undamaged state, which has no curve."""
        return names[1:] if names and len(names) > 1 and usual_number(names[0]) == 0 else names

    @property
    def is_fragility(self) -> bool:
        return self.kind == "fragility"

    @property
    def measured_type(self) -> str | None:
        """Of what `unit` describes. A regression's `demand_type` is that of an input instead."""
        return None if self.kind == "regression" else self.demand_type

    @property
    def transform_name(self) -> str:
        return self.transform or ("none" if self.kind == "regression" else "log")

    def in_intensity(self, terms: list[str]) -> list[str]:
        """`im`, or any of the candidates, stands for the first of them."""
        names = "|".join(map(re.escape, sorted([*self.intensity, "im"], key=len, reverse=True)))
        pattern = rf"`({names})`|(?<![\w.`])({names})(?![\w.`])"
        own = quoted(self.intensity[0])
        return [re.sub(pattern, lambda _: own, term) for term in terms]

    @property
    def prior_terms(self) -> dict[str, Estimate]:
        terms = self.prior.terms if self.prior and self.prior.terms else {}
        return {tight(term): estimate for term, estimate in terms.items()}

    @property
    def candidates(self) -> list[str]:
        """The terms as typed, with the prior's own. A fragility's constants are not among them."""
        terms = list(self.terms or [])
        if self.kind == "demand" and self.intensity:
            every = self.in_intensity(["1", "log(im)", *terms])
            usual = [tight(term) for term in every[:2]]
            further = [term for term in every[2:] if tight(term).replace("ln(", "log(") not in usual]
            return every[:2] + further
        typed = {tight(term) for term in terms}
        terms += [
            term
            for term in ((self.prior and self.prior.terms) or {})
            if tight(term) not in typed and tight(term).split("[")[0] not in typed
        ]
        if self.is_fragility:
            return [term for term in terms if tight(term) != "1"]
        return ["1"] if self.terms is None and not terms else terms

    def as_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_defaults=True, exclude={"data"})

    @model_validator(mode="after")
    def _terms_agree(self) -> Self:
        counts = self.observed.counts if self.observed else None
        if self.states and counts and len(self.states) != len(counts) - 1:
            raise ValueError("'counts' has a column for the undamaged, and then one for each of 'states'")
        terms = [tight(term) for term in self.candidates]
        for at, term in enumerate(terms):
            if term in terms[:at]:
                raise ValueError(f"the term '{self.candidates[at]}' is listed twice in 'terms'")
        for term in self.keep:
            if tight(term) not in terms and not (self.is_fragility and term == "1"):
                raise ValueError(f"'keep' names '{term}', which is not in 'terms'. {suggest(term, self.candidates)}")
        if self.average and self.eliminate is not None:
            raise ValueError("'average' takes the place of elimination: leave 'eliminate' out")
        if not terms and not self.is_fragility and self.deterministic is None:
            raise ValueError("'terms' is empty and there is no deterministic model")
        for key, names in (("group", self.group), ("states", self.states or [])):
            if len(set(names)) < len(names):
                raise ValueError(f"'{key}' lists a name twice")
        for name in self.per_unit:
            parts = [part.strip() for entry in self.group for part in entry.split("/")]
            if name not in (*self.group, *parts):
                raise ValueError(f"'per_unit' names '{name}', which is not in 'group'. {suggest(name, self.group)}")
        for name, (least, greatest) in self.ranges.items():
            if least > greatest:
                raise ValueError(f"the range of '{name}' must run from least to greatest")
        return self

    @model_validator(mode="after")
    def _shape_agrees(self) -> Self:
        if self.power is not None and self.transform != "boxcox":
            raise ValueError("'power' is that of Box-Cox: set transform = \"boxcox\"")
        if self.transform == "boxcox" and self.power is None and self.prior:
            raise ValueError("a prior's coefficients belong to one power of Box-Cox. State it, as in power = 0.5")
        if self.factor and self.kind != "regression":
            raise ValueError("'factor' is for a damage or cost model. Under a log, 'deterministic' does the same")
        if self.factor and self.transform == "logit":
            raise ValueError("a logit takes no 'factor'. Divide the observed value by it, or use sqrt with a ceiling")
        if self.power == 0 and self.observed and self.observed.floor == 0:
            raise ValueError("power = 0 is the logarithm, which never reaches a floor of 0")
        scatter = [tight(term) for term in self.scatter]
        if "1" in scatter or len(set(scatter)) < len(scatter):
            raise ValueError("'scatter' lists each term once, and not 1: sigma is its constant")
        for name in self.constants:
            if not name.isidentifier() or name in RESERVED:
                raise ValueError(f"a constant's name is one word, and none of {', '.join(RESERVED)}; not '{name}'")
        if self.constants and self.prior and self.prior.worth:
            raise ValueError("an earlier curve is for the average specimen, which unknown [constants] leave undefined")
        if len({*self.increasing, *self.decreasing}) < len(self.increasing + self.decreasing):
            raise ValueError("'increasing' and 'decreasing' name an input twice")
        return self

    @model_validator(mode="after")
    def _kind_agrees(self) -> Self:
        if self.is_fragility and self.transform not in (None, "log"):
            raise ValueError("a fragility is lognormal: leave 'transform' out")
        if self.is_fragility and self.observed and len(self.observed.per_state) > limits.STATES:
            raise ValueError(f"a fragility has at most {limits.STATES} states")
        for key in ("intensity", "collapse_above", "collapses", "thresholds", "capacity_beta", "value_columns"):
            if key in self.model_fields_set and self.kind != "demand":
                raise ValueError(f"'{key}' needs kind = \"demand\" (--kind demand)")
        if self.kind == "demand":
            self._demand_agrees()
        elif not self.is_fragility:
            needs_fragility = {
                "'states'": self.states,
                "'shared_beta'": self.shared_beta is not None,
                "a prior from a median or an id": self.prior and self.prior.worth,
                "a list of damage states": self.observed and len(self.observed.per_state) > 1,
                "an observed 'state'": self.observed and self.observed.state,
                "'counts'": self.observed and self.observed.counts,
            }
            for what, given in needs_fragility.items():
                if given:
                    raise ValueError(f'{what} needs kind = "fragility" (--kind fragility)')
        if self.demand_type is not None:
            try:
                Meaning.of(self.demand_type, self.measured_type and self.unit)
                if (
                    self.measured_type
                    and self.unit is None
                    and self.data is None
                    and not (self.prior and self.prior.id)
                ):
                    raise ValueError("'demand_type' needs 'unit', the unit of its demands: %, rad, g, ...")
            except InputError as error:
                raise ValueError(str(error)) from None
        return self

    def _demand_agrees(self) -> None:
        if not self.intensity or len(set(self.intensity)) < len(self.intensity):
            raise ValueError("a demand model needs 'intensity': a column, or several different ones to rank")
        if self.observed and set(self.observed.model_dump(exclude_none=True)) - {"value", "reached"}:
            raise ValueError("a demand model observes a 'value' or several, and 'reached' where an analysis converged")
        if self.transform not in (None, "log"):
            raise ValueError("a demand is lognormal: leave 'transform' out")
        for key in ("prior", "deterministic", "average", "eliminate", "per_unit", "shared_beta"):
            if getattr(self, key):
                raise ValueError(f"a demand model has its terms as given, and no '{key}'")
        if (self.constants or self.scatter) and self.observed and len(self.observed.per_state) > 1:
            raise ValueError("'scatter' and [constants] take one demand, since several share their terms as they stand")
        if self.thresholds != sorted(set(self.thresholds)):
            raise ValueError("'thresholds' must rise")
        if self.collapse_above and max(self.thresholds, default=0) > self.collapse_above:
            raise ValueError("a threshold is past 'collapse_above', where the demand is unknown")
        if self.states and len(self.states) != len(self.thresholds):
            raise ValueError("'states' needs one name for each of 'thresholds'")


def quoted(column: str) -> str:
    return column if column.isidentifier() else f"`{column}`"


def tight(term: str) -> str:
    return "".join(term.split())
