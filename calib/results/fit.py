"""What `calib fit`, `update` and `show` print."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from calib.notices import Noticed


class Statistics(TypedDict):
    mean: float
    sd: float
    cov: float | None
    q05: float
    q50: float
    q95: float


class Diagnostics(TypedDict):
    rhat: float
    ess: float
    divergences: int
    converged: bool
    acceptance: NotRequired[float]


StopRule = Literal["tolerance", "keep_beyond", "constraint", "no_term_left"]


class EliminationStep(TypedDict):
    dropped: str | None
    model_error: float
    cov: dict[str, float]
    accepted: bool
    converged: bool
    rise: NotRequired[float]  # over the best step so far: of the model error, or what stands for it
    stopped_by: NotRequired[StopRule]  # on the last step


class Checks(TypedDict, total=False):
    unequal_scatter_p: float
    scatter_ratio: float
    normality_p: float
    share_below: float
    share_above: float
    counts_p: float
    counts_gap: float
    outlier_p: float
    pareto_k: float


class ClassicalFit(TypedDict):
    median: float | None
    beta: float | None


class DamageState(TypedDict):
    name: str
    median: Statistics
    beta: Statistics
    predictive_median: float
    beta_total: float
    classical: ClassicalFit
    # Of a demand model: on its first demand; and how far the predictive curve is from its lognormal, in probability.
    threshold: NotRequired[float]
    lognormal_gap: NotRequired[float]


class LevelCurves(TypedDict):
    levels: dict[str, str]  # by column
    states: list[DamageState]


class RankedIntensity(TypedDict):
    intensity: str
    sigma: float  # of the demand
    beta: float | None  # of a fragility in this intensity
    score: float  # the mean log probability of a held-out analysis
    score_error: float  # of its difference from the best


class DemandFit(TypedDict):
    name: str
    parameters: dict[str, Statistics]  # here sigma is the whole scatter, with that of the groups


class Averaging(TypedDict, total=False):
    inclusion: dict[str, float]
    sets: int
    weight_of_sets: float


class Effect(TypedDict):
    mean: float
    sd: float


class Remedy(TypedDict):
    """Lines of a spec that answer a failed check, and the log likelihood that they gain on `rows` observations."""

    lines: list[str]
    gain: float
    rows: int


class Estimates(TypedDict):
    n: int
    parameters: dict[str, Statistics]
    states: NotRequired[list[DamageState]]


class FitSummary(Estimates, Averaging, Noticed):
    name: str | None
    kind: str
    note: str | None
    sampler: str
    correlation: list[list[float]]
    dropped: list[str]
    path: list[EliminationStep]
    diagnostics: Diagnostics
    checks: Checks
    constraint_cut: NotRequired[float]  # the share of the free posterior that `increasing` and `decreasing` rule out
    effects: NotRequired[dict[str, dict[str, Effect]]]  # by group and level
    remedy: NotRequired[Remedy]
    reference: NotRequired[dict[str, float]]  # the value of each term, at which `states` hold
    by_level: NotRequired[list[LevelCurves]]  # with categories; `states` are the first's
    # Of a demand model:
    intensity: NotRequired[str]
    ranking: NotRequired[list[RankedIntensity]]
    demands: NotRequired[list[DemandFit]]
    residual_correlation: NotRequired[list[list[float]]]
    collapsed: NotRequired[int]
    collapse: NotRequired[DamageState]
    before: NotRequired[Estimates]
    file: NotRequired[str]  # in a fit with `by`


class BatchSummary(Noticed):
    by: str
    models: dict[str, FitSummary]
    failed: dict[str, str]
