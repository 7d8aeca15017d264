"""The keys of a region file."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from calib.portfolio.damage import wind
from calib.tables import limits
from calib.tables.documents import NonNegative, Number, OneOrMore, Positive, Section, Share, Whole, short_for

Place = tuple[Annotated[Number, Field(ge=-180, le=360)], Annotated[Number, Field(ge=-90, le=90)]]
Line = Annotated[list[Place], Field(min_length=1, max_length=2000)]
Distance = Annotated[NonNegative, Field(le=10_000)]
Ratio = Annotated[Number, Field(ge=1e-9, lt=1)]
Ratios = Annotated[list[Ratio], OneOrMore, Field(min_length=1, max_length=50)]
Dispersion = Annotated[Number, Field(ge=0, le=2)]
ByClass = Annotated[dict[str, Positive], short_for("all")]
Level = Literal["PC", "LC", "MC", "HC"]


class InventorySpec(Section):
    file: Any
    cell_km: Distance = 0.5
    columns: dict[str, str] = {}
    design_levels: dict[Level, Whole] | None = None


class EarthquakeSpec(Section):
    magnitude: Annotated[list[Annotated[Number, Field(ge=3, le=10)]], OneOrMore, Field(min_length=1, max_length=2)]
    trace: Line
    mechanism: Literal["SS", "NS", "RS", "U"]
    vs30: Annotated[Number, Field(ge=50, le=5000)] | None = None
    gmm: str = "BooreStewartSeyhanAtkinson2014"
    parameters: dict[str, bool | Number | str] = {}
    between_event_share: Ratio | None = None
    depth_km: Distance = 0.0
    dip: Annotated[Number, Field(ge=5, le=90)] = 90.0
    width_km: Annotated[Positive, Field(le=500)] | None = None
    floor_acceleration: Literal["hazus", "elastic"] = "hazus"
    rupture_km: NonNegative | None = None
    vs30_beta: Annotated[Dispersion, Field(le=1)] = 0.0
    vs30_range_km: Distance | None = None
    capacity_beta: Dispersion | None = None
    return_period: Positive | None = None

    @model_validator(mode="after")
    def _soil_is_whole(self) -> Self:
        if bool(self.vs30_beta) != (self.vs30_range_km is not None):
            raise ValueError("give vs30_beta with vs30_range_km, the distance at which its correlation is 5 %")
        return self

    @model_validator(mode="after")
    def _rupture_is_whole(self) -> Self:
        has_length = len(set(self.trace)) >= 2 and self.rupture_km != 0
        if self.dip < 90 and (self.width_km is None or not has_length):
            raise ValueError("a rupture that dips needs width_km, down the dip, and a length along its trace")
        return self


class ModelUse(Section):
    model: Any
    inputs: dict[str, Number | str] = {}


class FragilitySpec(ModelUse):
    of_class: Annotated[str, Field(alias="class")]
    states: Annotated[list[Literal["slight", "moderate", "extensive", "complete", "none"]], OneOrMore] | None = None
    systems: Annotated[
        list[Literal["structural", "drift-sensitive", "acceleration-sensitive"]], OneOrMore, Field(min_length=1)
    ] = ["structural"]
    shared: Annotated[list[str], OneOrMore] | None = None


class RetrofitSpec(Section):
    cost_per_area: ByClass | None = None
    cost_ratio: ByClass | None = None
    level: Literal["LC", "MC", "HC"] = "MC"
    loss_ratio: Ratio | None = None
    budget: Positive | None = None

    @model_validator(mode="after")
    def _one_cost(self) -> Self:
        if (self.cost_per_area is None) == (self.cost_ratio is None):
            raise ValueError("give either cost_per_area or cost_ratio, a share of the replacement cost")
        return self


class ResilienceSpec(Section):
    file: Any
    contents_damage: tuple[Share, Share, Share, Share]
    shape: Literal["linear", "trigonometric", "exponential"] = "linear"
    remaining: Ratio | None = None
    loss_ratios: Ratios | None = None
    loss_ratio: Ratio | None = None
    budget: Positive | None = None

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.shape == "exponential" and self.remaining is None:
            raise ValueError("exponential recovery needs 'remaining', the share of the loss left at the recovery time")
        if list(self.contents_damage) != sorted(self.contents_damage):
            raise ValueError("contents_damage must not fall from one damage state to the next")
        return self


class WindSpec(Section):
    file: Any
    speed: Positive
    unit: str
    coast: Line
    forward_speed: Positive
    gust_factor: Annotated[Number, Field(ge=1, le=3)]
    range_km: Distance
    beta: Annotated[Positive, Field(le=1)] = wind.RESIDUAL_BETA
    decay_per_hour: NonNegative = wind.DECAY_PER_HOUR
    resistivity: Annotated[Positive, Field(le=1)] | None = None
    models: dict[str, Annotated[ModelUse, short_for("model")]] = {}
    return_period: Positive | None = None


class AnalysisSpec(Section):
    loss_ratios: Ratios | None = None
    method: Literal["importance", "crude"] = "importance"
    cov: Annotated[Number, Field(ge=0.002, le=0.5)] = 0.04
    samples: Annotated[Whole, Field(ge=20, le=limits.SAMPLES)] | None = None


class RegionSpec(Section):
    name: str | None = None
    note: str | None = None
    currency: str = "$"
    inventory: InventorySpec
    earthquake: EarthquakeSpec | None = None
    fragility: Annotated[list[FragilitySpec], OneOrMore] = []
    retrofit: RetrofitSpec | None = None
    resilience: ResilienceSpec | None = None
    wind: WindSpec | None = None
    analysis: AnalysisSpec = Field(default_factory=AnalysisSpec)

    @model_validator(mode="after")
    def _has_a_hazard(self) -> Self:
        if not self.earthquake and (not self.wind or self.fragility or self.retrofit or self.resilience):
            raise ValueError("add an [earthquake]; without one, a region takes only [wind]")
        if self.earthquake and self.wind and not (self.earthquake.return_period and self.wind.return_period):
            raise ValueError("to combine [earthquake] and [wind], give each its return_period in years")
        return self
