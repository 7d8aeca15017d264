"""What the public functions take, for an editor to complete. docs/reference-spec.md says what each key means."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

if TYPE_CHECKING:
    import pandas as pd

PathLike: TypeAlias = str | os.PathLike[str]
FileOrDict: TypeAlias = PathLike | Mapping[str, Any]
TableLike: TypeAlias = "PathLike | pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]]"
Method: TypeAlias = Literal["simulation", "moments", "form", "compare"]
Names: TypeAlias = str | Sequence[str]
Numbers: TypeAlias = float | Sequence[float]
Expressions: TypeAlias = str | float | Sequence[str | float]


class ObservedKeys(TypedDict, total=False):
    value: Expressions | None
    reached: Expressions | None
    floor: float | None
    ceiling: float | None
    lower: Expressions | None
    upper: Expressions | None
    demand: str | float | None
    failed: str | float | None
    of: str | float | None
    state: str | float | None
    specimen: str | None
    counts: Sequence[str] | None


class UpdateKeys(ObservedKeys, total=False):
    observed: ObservedKeys | Mapping[str, Any] | None
    where: str | None
    sheet: str | int | None
    encoding: str | None
    decimal: Literal[".", ","] | None
    name: str | None
    note: str | None
    seed: int | None
    sampler: Literal["auto", "exact", "metropolis", "nuts"] | None
    draws: int | None


class SpecKeys(UpdateKeys, total=False):
    kind: Literal["regression", "fragility", "demand"] | None
    transform: Literal["none", "log", "sqrt", "logit", "boxcox"] | None
    power: float | None
    deterministic: str | float | None
    factor: str | float | None
    terms: Expressions | None
    scatter: Expressions | None
    constants: Mapping[str, Mapping[str, float]] | None
    increasing: Names | None
    decreasing: Names | None
    keep: Expressions | None
    eliminate: bool | None
    average: bool | None
    tolerance: float | None
    keep_beyond: float | None
    group: Names | None
    per_unit: Names | None
    states: Names | None
    shared_beta: bool | None
    demand_type: str | None
    unit: str | None
    units: Mapping[str, str] | None
    ranges: Mapping[str, Sequence[float]] | None
    prior: Mapping[str, Any] | None
    intensity: Names | None
    collapse_above: float | None
    collapses: Literal["censored", "separate"] | None
    thresholds: Numbers | None
    capacity_beta: float | None
    value_columns: Literal["demands", "records"] | None


class EpistemicKeys(TypedDict, total=False):
    capacity: float | Mapping[str, float]
    cost: float
    demands: float
    collapse: float
    included: Names
