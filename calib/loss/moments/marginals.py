"""Averages what a component does over its demands, at every level and under many draws at once.

A unit's damage depends on one demand alone. So it is found once, on a grid of that demand, and the quadrature of each
story and level becomes a set of weights on that grid.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from calib.arrays import Array, normal_grid
from calib.loss.building.building import Building, Component
from calib.loss.building.demands import DemandSource
from calib.loss.building.realisations import Edges, Realisations, Units
from calib.loss.building.uncertain_demands import FittedDemands
from calib.models.posterior import Posterior

Figures = Callable[[Realisations, Units], Array]  # (figures, draws, nodes)
# In log demand. A damage model rises more gently than a fragility does.
_STEP, _STEP_IF_UNCERTAIN, _ROUGH_STEP, _ROUGH_SMOOTH_STEP = 0.025, 0.05, 0.125, 0.25
_NARROW = 0.1  # a demand with less dispersion falls between the grid's points, and is integrated as it is
_LOG_DEMANDS = (-28.0, 12.0)


class _Weights(NamedTuple):
    first: int  # the grid point of the first column
    values: Array  # (draws, levels, points)


@dataclass(frozen=True)
class Marginals:
    building: Building
    levels: Array
    draws: Sequence[Posterior]
    effects: Sequence[Array] = ()
    rough: bool = False  # 1 % does not matter
    edges: Edges = field(default_factory=Edges)
    if_repaired: bool = False  # the demands are those of a building that is not irreparable
    # Where the demands are certain, other draws can share these.
    weights: dict[tuple[DemandSource, float], _Weights] = field(default_factory=dict)
    _nodes: dict[tuple[int, ...], tuple[list[Array], Array]] = field(default_factory=dict)

    def _step(self, component: Component) -> float:
        if not self.rough:
            return _STEP_IF_UNCERTAIN if self.building.demands.uncertainty else _STEP
        return _ROUGH_SMOOTH_STEP if component.use and not component.is_stepped else _ROUGH_STEP

    @property
    def _settings(self) -> dict[str, Any]:
        return {"effects": self.effects, "rough": self.rough, "edges": self.edges}

    def average(self, component: Component, figures: Figures) -> Array:
        """(levels, figures, draws), for a unit picked at random."""
        amounts: dict[Units, float] = defaultdict(float)
        for units in component.units:
            amounts[units._replace(amount=1.0)] += units.amount or 1e-100
        whole = sum(amounts.values())
        demands = self.building.demands
        step = self._step(component)
        alike: dict[tuple[Any, bool], list[tuple[_Weights, float]]] = defaultdict(list)
        total: Any = 0.0
        for units, amount in amounts.items():
            columns = [column for source in units.demand_sources for column in source.columns]
            is_smooth = self.edges.low != "none" and demands.beta[:, columns].min(initial=1) >= _NARROW
            if len(units.demand_sources) != 1 or component.sees_intensity or not is_smooth:
                total = total + amount / whole * self._at_nodes(units, figures)
            else:
                kind = units.fragility, bool(demands.is_structural[columns[0]])
                alike[kind].append((self._weights(units.demand_sources[0], step), amount / whole))
        for (fragility, is_structural), parts in alike.items():
            total = total + self._on_grid(_added(parts), step, fragility, is_structural, figures)
        return np.maximum(total, 0)

    def _on_grid(self, weights: _Weights, step: float, fragility: Any, is_structural: bool, figures: Figures) -> Array:
        grid = step * (weights.first + np.arange(weights.values.shape[2]))
        error = self.building.demands.error
        logs = grid + error.of(self.draws) if error and is_structural else grid
        im = np.full(len(grid), self.levels[0])
        realisations = Realisations(im, logs[None], self.draws, **self._settings)
        values = figures(realisations, Units((DemandSource((0,)),), 1.0, fragility))
        if len(weights.values) == 1:
            return np.moveaxis(values @ weights.values[0].T, 2, 0)
        return np.moveaxis(weights.values @ np.moveaxis(values, 0, 2), 0, 2)

    def _at_nodes(self, units: Units, figures: Figures) -> Array:
        columns = {column for source in units.demand_sources for column in source.columns}
        normals, weights = self._rule(tuple(sorted(columns)))
        found = []
        for level, own, weight in zip(self.levels, normals, weights, strict=True):
            im = np.full(len(own), level)
            realisations = self.building.realisations(im, own, self.draws, **self._settings)
            values = figures(realisations, units)
            found.append(np.broadcast_to(values, (*values.shape[:2], len(weight))) @ weight)
        return np.array(found)

    def _weights(self, source: DemandSource, step: float) -> _Weights:
        """Each node's weight goes to the four nearest points, which is cubic interpolation between them."""
        if (source, step) not in self.weights:
            normals, weights = self._rule(source.columns)
            logs = []
            for level, own in zip(self.levels, normals, strict=True):
                every = self.building.demands.as_analysed(np.full(len(own), level), own, self.draws)
                logs.append(np.atleast_2d(every[list(source.columns)].max(axis=0)))
            position = np.clip(np.stack(logs, axis=1) + np.log(source.factor), *_LOG_DEMANDS) / step
            below = np.floor(position).astype(int)
            t = position - below
            first = int(below.min()) - 1
            size = int(np.ptp(below)) + 4
            rows = np.arange(len(below) * len(self.levels)).reshape(-1, len(self.levels), 1)
            start = (rows * size + below - first - 1).ravel()
            shares = (
                -t * (t - 1) * (t - 2) / 6,
                (t + 1) * (t - 1) * (t - 2) / 2,
                -(t + 1) * t * (t - 2) / 2,
                (t + 1) * t * (t - 1) / 6,
            )
            values = np.zeros(rows.size * size)
            for offset, share in enumerate(shares):
                values += np.bincount(start + offset, (share * weights).ravel(), len(values))
            shape = len(below), len(self.levels), size
            self.weights[source, step] = _Weights(first, values.reshape(shape))
        return self.weights[source, step]

    def _rule(self, columns: tuple[int, ...]) -> tuple[list[Array], Array]:
        """At each level, normals in the few directions in which these demands vary, and their weights."""
        if columns in self._nodes:
            return self._nodes[columns]
        demands = self.building.demands
        if not columns:
            # It sees the intensity alone, so there is nothing to average.
            centre = np.zeros((1, demands.factors))
            return [centre] * len(self.levels), np.ones((len(self.levels), 1))
        root = demands.root[:, list(columns)]
        if isinstance(demands.uncertainty, FittedDemands) and demands.uncertainty.model.limit:
            # The collapse limit truncates the first factor.
            root = np.concatenate([root, np.broadcast_to(np.eye(1, demands.factors), root[:, :1].shape)], axis=1)
        _, sizes, directions = np.linalg.svd(root, full_matrices=False)
        rank = max(int((sizes > 1e-6).sum(axis=1).max()), 1)
        is_narrow = demands.beta[:, list(columns)].max() < _NARROW
        is_sparing = self.rough and (demands.uncertainty is not None or is_narrow)
        if rank > 2 or demands.is_empirical:
            count = 256 if demands.uncertainty else 1024
            points, weights = demands.rule(rank, 64 if is_sparing else count)
        elif rank == 2:
            count = 15 if demands.uncertainty else 31
            line = normal_grid(9, 4.0) if is_sparing else normal_grid(count, 5.0)
            points, both = (np.reshape(np.meshgrid(own, own), (2, -1)).T for own in line)
            weights = both.prod(axis=1)
        else:
            nodes, weights = normal_grid(25, 5.4) if is_sparing else normal_grid(141, 5.6)
            points = nodes[:, None]
        normals = [points @ directions[at, :rank] for at in demands.nearest(self.levels)]
        by_level = np.tile(weights, (len(normals), 1))
        if self.if_repaired and (irreparable := self.building.irreparable):
            for level, own, weight in zip(self.levels, normals, by_level, strict=True):
                log_demand = demands.log_values(np.full(len(own), level), own)
                weight *= 1 + 1e-9 - irreparable.probability(log_demand)
        self._nodes[columns] = normals, by_level / by_level.sum(axis=1, keepdims=True)
        return self._nodes[columns]


def _added(parts: Sequence[tuple[_Weights, float]]) -> _Weights:
    first = min(own.first for own, _ in parts)
    size = max(own.first + own.values.shape[2] for own, _ in parts) - first
    total = np.zeros((*parts[0][0].values.shape[:2], size))
    for own, share in parts:
        total[..., own.first - first :][..., : own.values.shape[2]] += share * own.values
    return _Weights(first, total)
