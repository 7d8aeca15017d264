"""Which groups are integrated out by sums within their levels, and which are carried as columns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from calib.arrays import Array
from calib.fitting.posterior.problem import Problem

SPECIMEN = -1  # stands among the groups for what the states of one specimen share
MOST_CROSSED_LEVELS = 150


def summing(level: Array, weight: Array, levels: int) -> Any:
    """The matrix that sums weighted members within each level."""
    return sparse.csr_array((weight, (level, np.arange(len(level)))), shape=(levels, len(level)))


def summed(matrix: Any, values: Array) -> Array:
    """Along the first axis."""
    flat = np.asarray(matrix @ values.reshape(len(values), -1))
    return flat.reshape(matrix.shape[0], *values.shape[1:])


@dataclass(frozen=True)
class Tier:
    group: int
    level: Array  # of each member: an interval, or a level of the tier within

    @cached_property
    def matrix(self) -> Any:
        return summing(self.level, np.ones(len(self.level)), self.level.max() + 1)


@dataclass(frozen=True)
class Hierarchy:
    inner: Tier | None
    outer: Tier | None
    crossed: tuple[int, ...]  # the other groups
    indicators: Array  # (intervals, their levels)
    of_indicator: Array  # the group of each

    @classmethod
    def of(cls, problem: Problem) -> "Hierarchy":
        rest = np.argsort(-problem.level_counts, kind="stable").tolist()
        inner = None
        outer = None
        if problem.specimen is not None:
            alone = problem.specimen.max() + np.cumsum(problem.specimen < 0)
            inner = Tier(SPECIMEN, np.where(problem.specimen < 0, alone, problem.specimen))
        elif rest:
            inner = Tier(rest[0], problem.levels[:, rest.pop(0)])
        for group in list(rest):
            assert inner is not None
            parent = np.zeros(inner.level.max() + 1, dtype=int)
            parent[inner.level] = problem.levels[:, group]
            if outer is None and np.array_equal(parent[inner.level], problem.levels[:, group]):
                outer = Tier(group, parent)
                rest.remove(group)
        columns = [problem.levels[:, [group]] == np.arange(problem.level_counts[group]) for group in rest]
        indicators = np.hstack([np.empty((len(problem.weight), 0), dtype=bool), *columns])
        group_of_column = np.repeat(np.array(rest, dtype=int), problem.level_counts[rest])
        return cls(inner, outer, tuple(rest), indicators, group_of_column)
