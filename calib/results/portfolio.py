"""What `calib portfolio` prints."""

from typing import NotRequired

from typing_extensions import TypedDict

from calib.notices import Noticed
from calib.results.loss import Scope


class Probability(TypedDict):
    form: float | None
    sampled: float
    sampled_cov: float | None


class SampledExceedance(Probability):
    loss_ratio: float
    evaluations: int
    q05: float
    q95: float


class Exceedance(SampledExceedance):
    sorm: float | None
    beta: float | None
    uncorrelated: float
    uncorrelated_cov: float | None


class KindOfLoss(TypedDict):
    name: str
    mean: float


class LossCurve(Scope):
    variables: int
    mean_loss_ratio: float
    exceedance: list[Exceedance]
    kinds: list[KindOfLoss]


class Rerun(Probability):
    name: str
    mean: float
    beta: float | None


class RetrofitPlan(Rerun):
    assets: float  # a mean, for the random plans
    cost: float
    predicted_gain: float


class SplitPlan(Rerun):
    retrofit_cost: float
    faster_repair_cost: float


class Retrofit(TypedDict):
    loss_ratio: float
    level: str
    budget: float | None
    plans: list[RetrofitPlan]


class Recovery(TypedDict):
    shape: str
    mean_loss_ratio: float
    time: list[float]
    performance: list[float]


class Resilience(LossCurve):
    shape: str
    potential_loss: float
    robustness: float
    shapes: list[Recovery]
    loss_ratio: float
    budget: float | None
    plans: list[SplitPlan]


class CombinedRate(TypedDict):
    loss_ratio: float
    earthquake: float
    wind: float
    rate: float
    cov: float | None


class Unclassed(TypedDict):
    row: int
    id: str
    cause: str


# "class" is a keyword, so it cannot be declared in a class body.
_Classed = TypedDict("_Classed", {"class": str})


class ClassLoss(_Classed):
    buildings: int
    replacement_cost: float
    mean_loss: float
    mean_loss_ratio: float
    retrofit_cost: NotRequired[float]
    gain_per_dollar: NotRequired[float | None]
    planned: NotRequired[float]


class AssetLoss(_Classed):
    asset: int
    site: int
    longitude: float
    latitude: float
    occupancy: str
    buildings: int
    replacement_cost: float
    mean_loss: float
    mean_loss_ratio: float
    period: NotRequired[float]
    median_sa: NotRequired[float]
    median_drift: NotRequired[float]
    past_ultimate: NotRequired[float]
    retrofit_cost: NotRequired[float | None]
    gain: NotRequired[float | None]
    gain_per_dollar: NotRequired[float | None]
    retrofit: NotRequired[bool]
    mean_total_loss: NotRequired[float]
    resilience_retrofit: NotRequired[bool]
    resilience_faster_repair: NotRequired[bool]
    wind_mean_loss: NotRequired[float]
    ids: str


class Sections(TypedDict, total=False):
    """Each is there if the region file asks for it."""

    retrofit: Retrofit
    resilience: Resilience
    wind: LossCurve
    combined: list[CombinedRate]


class PortfolioResult(LossCurve, Sections, Noticed):
    name: str
    notes: list[str]
    seed: int
    currency: str
    buildings: int
    assets: int
    replacement_cost: float
    trace: list[list[float]] | None
    hazard: str
    method: str
    classes: list[ClassLoss]
    by_asset: list[AssetLoss]
    unclassed: list[Unclassed]
