"""What `calib fit`, `update` and `show` print."""

from typing import NotRequired

from typing_extensions import TypedDict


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


class EliminationStep(TypedDict):
    dropped: str | None
    model_error: float
    cov: dict[str, float]
    accepted: bool
    converged: bool


class Checks(TypedDict, total=False):
    unequal_scatter_p: float
    normality_p: float
    counts_p: float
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


class FitSummary(Estimates, Averaging):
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
    reference: NotRequired[dict[str, float]]
    warnings: list[str]
    before: NotRequired[Estimates]
    file: NotRequired[str]  # in a fit with `by`


class BatchSummary(TypedDict):
    by: str
    models: dict[str, FitSummary]
    failed: dict[str, str]
    warnings: list[str]
