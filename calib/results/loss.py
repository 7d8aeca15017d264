"""What `calib loss` and `calib plan` print. A field that is not required belongs to some methods only."""

from typing import NotRequired

from typing_extensions import TypedDict

from calib.notices import Notice, Noticed


class Distribution(TypedDict):
    mean: float
    sd: float
    p10: float
    p50: float
    p90: float


class RelativeErrors(TypedDict):
    """One standard error over the value."""

    mean: float
    sd: NotRequired[float]
    sd_epistemic: float
    sd_building: NotRequired[float]
    p10: NotRequired[float]
    p50: NotRequired[float]
    p90: NotRequired[float]
    time: NotRequired[float]


class FirstOrder(TypedDict):
    mean: float
    sd: float


class Estimate(TypedDict):
    """What a loss at one intensity and the annual loss both have."""

    mean: float
    sd_building: float  # a part of the aleatory deviation
    share_beyond_range: NotRequired[float]
    samples: NotRequired[int]
    sampling_error: NotRequired[RelativeErrors]
    draws_error: NotRequired[RelativeErrors]


class IntensityLoss(Estimate):
    im: float
    sd: float
    sd_aleatory: float
    sd_epistemic: float
    p10: float
    p50: float
    p90: float
    collapse_probability: float
    irreparable_probability: float
    time: NotRequired[Distribution]
    fosm: NotRequired[FirstOrder]


class Known(TypedDict):
    """Something taken as exact, and the share of the mean loss that rests on it."""

    name: str
    share_of_mean: float


class Scope(TypedDict, total=False):
    """What a band covers, and what it does not."""

    band_covers: list[str]
    taken_as_known: list[Known]


class AnnualLoss(Estimate, Scope):
    q05: float
    q95: float
    building_q05: float
    building_q95: float
    collapse_rate: float
    sd_epistemic: NotRequired[float]
    sd: NotRequired[float]
    collapse_rate_q05: NotRequired[float]
    collapse_rate_q95: NotRequired[float]
    collapse_rate_sd: NotRequired[float]
    irreparable_rate: NotRequired[float]
    mean_sorm: NotRequired[float]
    mean_sampled: NotRequired[float]


class ExceedanceRate(TypedDict):
    loss: float
    rate: float
    q05: float
    q95: float
    sampling_error: NotRequired[float | None]
    sd_epistemic: NotRequired[float]
    closed_form: NotRequired[float]
    sorm: NotRequired[float]
    sampled: NotRequired[float]


class Share(TypedDict):
    name: str
    mean: float
    share_of_mean: float


class ComponentLoss(Share):
    share_of_epistemic_variance: float
    mean_by_intensity: NotRequired[list[float]]


class StoryLoss(TypedDict):
    story: int | None
    mean: float
    share_of_mean: float
    is_roof: NotRequired[bool]


class EpistemicSource(TypedDict):
    name: str
    kind: str  # "model", "library", "cost", "demands", "collapse" or "hazard"
    sd: float
    share_of_epistemic_variance: float


class Ranking(TypedDict, total=False):
    sources: list[EpistemicSource]  # the greatest first
    models: list[EpistemicSource]  # the fitted models and the hazard, in the file's order


class LossByDemand(TypedDict):
    name: str
    demand_type: str
    unit: str
    demand: list[float]
    mean: list[float]


class Sensitivity(TypedDict):
    demand_factor: float
    damage_factor: float
    ratio: float
    components: dict[str, float]


class ClosedForm(TypedDict):
    k0: float
    k: float
    a: float
    b: float
    beta_r: float
    beta_u: float
    beta_hazard: float
    rate_beta: NotRequired[float]
    collapse_rate: NotRequired[float]
    collapse_rate_beta: NotRequired[float]


class LossDesignPoint(TypedDict):
    im: float
    loss: float
    beta: float | None
    form: float | None
    sorm: float | None
    sampled: float
    sampled_cov: float | None
    epistemic_share: float
    building_share: float
    importance: dict[str, float]


class Comparison(TypedDict):
    quantity: str
    at: float | None
    simulation: float
    moments: float | None
    fosm: float | None
    form: float | None
    sorm: float | None


class Breakdown(TypedDict):
    components: list[ComponentLoss]
    stories: NotRequired[list[StoryLoss]]
    causes: NotRequired[list[Share]]


class MethodResult(Breakdown, Ranking):
    """What a loss method returns."""

    intensities: list[IntensityLoss]
    annual: AnnualLoss | None
    exceedance: list[ExceedanceRate]
    loss_by_demand: NotRequired[list[LossByDemand]]
    closed_form: NotRequired[ClosedForm | None]
    sensitivity: NotRequired[list[Sensitivity]]
    design_points: NotRequired[list[LossDesignPoint]]
    comparison: NotRequired[list[Comparison]]
    notices: list[Notice]


class StateProbability(TypedDict):
    component: str
    im: float
    state: int
    probability: float
    q05: float
    q95: float


class StateRate(TypedDict):
    component: str
    state: int
    rate: float
    q05: float
    q95: float


class RepairQuantity(TypedDict):
    component: str
    im: float
    mean: float
    p10: float
    p50: float
    p90: float


class Damage(TypedDict):
    damage: list[StateProbability]
    damage_rates: list[StateRate]
    quantities: list[RepairQuantity]


class Edge(TypedDict):
    """The annual loss under another treatment of one end of the damage models' ranges."""

    end: str
    treatment: str
    annual: float
    change: float


class SharedGroup(TypedDict):
    model: str
    group: str
    level: str | None  # None for a new one


class Heading(TypedDict):
    name: str
    notes: list[str]
    seed: int
    replacement_cost: float | None
    currency: str
    time_unit: str  # "worker-days", or "days" where the libraries' times are the calendar's
    im_name: str
    im_unit: str
    shared: list[SharedGroup]


class VulnerabilityFile(TypedDict):
    file: str
    weight: float


class LossResult(Heading, MethodResult, Damage, Scope, Noticed):
    vulnerability: NotRequired[list[VulnerabilityFile]]  # the mean function, then its branches
    method: str
    edges: list[Edge]


class ModelWorth(TypedDict):
    name: str
    kind: str  # "model" or "library"
    by: str  # "tests" or "analyses"
    share_of_epistemic_variance: float
    sd_epistemic_after: float
    narrowing: float
    narrowing_if_known: float
    # Of the epistemic and the building's deviation together:
    building_narrowing_by_tests: float
    building_narrowing_by_inspection: float | None


class SourceWorth(EpistemicSource):
    narrowing_if_known: float


class Plan(TypedDict):
    tests: int
    analyses: int
    mean: float
    sd_epistemic: float
    sd_building: float
    sampling_error: float
    models: list[ModelWorth]  # what tests or analyses can narrow
    sources: list[SourceWorth]


class PlanResult(Heading, Plan, Scope, Noticed):
    pass
