"""A portfolio's loss as a smooth function of standard normal variables, with its analytic gradient.

The variables run: the field's; one for each asset's response; one for each asset's recovery time; one for each
asset's own effect in each model with a shared group; and last the fitted models' parameters, which are epistemic and
shared by every asset that uses the model.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from calib.arrays import Array, normal_grid
from calib.portfolio.exceedance.parameters import DRAWS, FittedCurve, Parameters
from calib.portfolio.exceedance.splines import Splines
from calib.portfolio.shaking.field import Field


@dataclass(frozen=True)
class LossTerm:
    """One kind of loss of some assets: weight · f(log intensity + spread · response variable).

    f is each asset's own of `curves`, followed by the `fitted` curve; either may be absent. The asset's own `effect`
    is added between the two.
    """

    name: str
    asset: Array
    point: Array
    weight: Array
    spread: Array | None = None
    curves: Splines | None = None
    curve: Array | int = 0
    fitted: FittedCurve | None = None
    recovery_beta: Array | None = None  # of the recovery time, if the loss grows with it
    effect: tuple[int, float] | None = None  # the model's number, and the deviation

    def scaled(self, by_asset: Array) -> "LossTerm":
        """Without the assets whose factor is zero."""
        kept = by_asset[self.asset] != 0
        arrays = {name: values[kept] for name, values in vars(self).items() if isinstance(values, np.ndarray)}
        return replace(self, **arrays | {"weight": (self.weight * by_asset[self.asset])[kept]})

    def inner(self, x: Array) -> Array:
        return x if self.curves is None else self.curves(self.curve, x)

    def function(self, table: Array | None, shift: Array | float = 0.0) -> Callable[[Array], Array]:
        """f, given one draw's table of the fitted curve."""
        if self.fitted is None or table is None:
            return self.inner
        outer = Splines(self.fitted.grid, table)
        return lambda x: outer(0, self.inner(x) + shift)

    def slopes(self, x: Array, table: Array | None, shift: Array | float) -> tuple[Array, Array | float]:
        """Of the inner curve and of the outer."""
        slope = np.ones(x.shape) if self.curves is None else self.curves.slope(self.curve, x)
        if self.fitted is None or table is None:
            return slope, 1.0
        return slope, Splines(self.fitted.grid, table).slope(0, self.inner(x) + shift)

    def over_effect(self, table: Array) -> Array:
        """The table of the fitted curve, averaged over the asset's effect."""
        if self.fitted is None or self.effect is None:
            return table
        nodes, weights = normal_grid(81, 5.0)
        grid = self.fitted.grid
        shifted = grid.nodes + self.effect[1] * nodes[:, None]
        return (weights @ Splines(grid, table)(0, shifted))[None]


def _joined(parts: list[LossTerm]) -> LossTerm:
    """Parts that differ only in their assets and weights, as one."""
    names = [name for name, values in vars(parts[0]).items() if isinstance(values, np.ndarray)]
    arrays: dict[str, Any] = {}
    for name in names:
        arrays[name] = np.concatenate([getattr(part, name) for part in parts])
    _, first, same = np.unique(arrays["asset"], return_index=True, return_inverse=True)
    weight = np.bincount(same, arrays["weight"])
    arrays = {name: values[first] for name, values in arrays.items()} | {"weight": weight}
    return replace(parts[0], **arrays)


@dataclass(frozen=True)
class PortfolioLoss:
    field: Field
    parts: tuple[LossTerm, ...]
    parameters: Parameters
    assets: int
    own_variables: int  # for each asset: 0, 1 (response) or 2 (and recovery time)
    whole: float  # what the loss is a share of
    seed: int
    shared: tuple[int, ...] = ()  # the models in which each asset has an effect of its own

    @property
    def aleatory(self) -> int:
        return self.field.size + (self.own_variables + len(self.shared)) * self.assets

    @property
    def size(self) -> int:
        return self.aleatory + self.parameters.size

    def _tables_at(self, normals: Array) -> dict[FittedCurve | None, Array]:
        draws = self.parameters.at(normals)
        curves = dict.fromkeys(part.fitted for part in self.parts)
        return {own: own.table(draws) for own in curves if own}

    @cached_property
    def _distinct(self) -> list[LossTerm]:
        alike: dict[tuple, list[LossTerm]] = {}
        for part in self.parts:
            alike.setdefault((part.fitted, id(part.curves), part.recovery_beta is None), []).append(part)
        # Curves that share their assets, weights and argument are one curve, as structure and partitions are.
        added: dict[Any, LossTerm] = {}
        for at, part in enumerate(map(_joined, alike.values())):
            arrays = (part.asset, part.point, part.weight, part.spread, part.curve, part.recovery_beta)
            key: Any = at
            if part.curves and not part.fitted:
                contents = [None if own is None else np.asarray(own).tobytes() for own in arrays]
                key = (part.curves.grid, *contents)
            if (earlier := added.get(key)) and earlier.curves and part.curves:
                part = replace(part, curves=Splines(part.curves.grid, earlier.curves.table + part.curves.table))
            added[key] = part
        return list(added.values())

    def _effect_block(self, model: int) -> int:
        return self.own_variables + self.shared.index(model)

    def _split(self, u: Array) -> tuple[Array, Array]:
        """The log intensity at each point, and the variables that follow the field's."""
        return self.field(u), u[:, self.field.size :]

    def _arguments(self, intensity: Array, own: Array) -> Iterator[tuple[LossTerm, Array, Array, Array | float]]:
        """Each part with its x, its weight and its assets' effects, (samples, its assets)."""
        for part in self._distinct:
            x = intensity.take(part.point, axis=1)
            weight = part.weight
            if part.spread is not None:
                x += part.spread * own.take(part.asset, axis=1)
            if part.recovery_beta is not None:
                weight = weight * np.exp(part.recovery_beta * own.take(self.assets + part.asset, axis=1))
            shift: Array | float = 0.0
            if part.effect:
                group, size = part.effect
                shift = size * own.take(self._effect_block(group) * self.assets + part.asset, axis=1)
            yield part, x, weight, shift

    def _sums(self, intensity: Array, own: Array) -> tuple[Array, dict[FittedCurve, Array]]:
        """The loss that no fitted model affects, and the weights on each fitted curve's nodes."""
        fixed = np.zeros(len(own))
        histograms: dict[FittedCurve, Array] = {}
        for part, x, weight, shift in self._arguments(intensity, own):
            y = part.inner(x)
            if part.fitted:
                histograms[part.fitted] = histograms.get(part.fitted, 0) + part.fitted.grid.histogram(y + shift, weight)
            else:
                fixed += y @ weight if weight.ndim == 1 else (y * weight).sum(axis=1)
        return fixed, histograms

    def ratio(self, u: Array) -> Array:
        """The loss ratio at each row of all the variables."""
        total, histograms = self._sums(*self._split(u))
        tables = self._tables_at(u[:, self.aleatory :])
        of_fitted = sum((histograms[own] * tables[own]).sum(axis=1) for own in histograms)
        return (total + of_fitted) / self.whole

    def ratio_by_draw(self, intensity: Array, own: Array) -> Array:
        """(samples, draws), from the log intensities and the assets' own variables."""
        total, histograms = self._sums(intensity, own)
        if not histograms:
            return total[:, None] / self.whole
        shapes, amounts = zip(*map(self.parameters.by_draw, histograms), strict=True)
        loadings = [histogram @ shape for histogram, shape in zip(histograms.values(), shapes, strict=True)]
        ratios = np.column_stack([total, *loadings]) / self.whole
        return ratios @ np.vstack([np.ones(DRAWS), *amounts])

    def gradients(self, u: Array) -> tuple[Array, Array]:
        """The loss ratio at each row, and its gradient. Rows cost less together, since the field is read once."""
        found = map(self._slopes, *self._split(u))
        total, by_point, by_rest = map(np.array, zip(*found, strict=True))
        return total / self.whole, np.hstack([self.field.pull_back(u, by_point), by_rest]) / self.whole

    def _slopes(self, intensity: Array, own: Array) -> tuple[float, Array, Array]:
        """One row's loss, with its slopes by the log intensities and by the variables that follow the field's."""
        normals = own[None, self.aleatory - self.field.size :]
        tables = self._tables_at(normals)
        total = 0.0
        by_point = np.zeros(len(self.field.deviation))
        by_own = np.zeros((self.own_variables + len(self.shared), self.assets))
        by_parameter = np.zeros(normals.size)
        steps = 1e-5 * np.eye(normals.size)
        # The few parameters act through a small table, which is differenced.
        moved = [self._tables_at(normals + side * steps) for side in (1, -1)] if tables else []
        for part, x, weight, shift in self._arguments(intensity[None], own[None]):
            loss = (weight * part.function(tables.get(part.fitted), shift)(x))[0]
            inner, outer = part.slopes(x, tables.get(part.fitted), shift)
            slope = (weight * inner * outer)[0]
            if part.effect:
                group, size = part.effect
                by_own[self._effect_block(group), part.asset] += (weight * outer)[0] * size
            total += loss.sum()
            by_point += np.bincount(part.point, slope, len(by_point))
            if part.spread is not None:
                by_own[0, part.asset] += slope * part.spread
            if part.recovery_beta is not None:
                by_own[1, part.asset] += loss * part.recovery_beta
            if part.fitted:
                change = (moved[0][part.fitted] - moved[1][part.fitted]) / 2e-5
                by_parameter += change @ part.fitted.grid.histogram(part.inner(x) + shift, weight)[0]
        return total, by_point, np.concatenate([by_own.ravel(), by_parameter])

    def by_asset(self, u: Array) -> Array:
        """Each asset's loss at one point, in money."""
        tables = self._tables_at(u[None, self.aleatory :])
        total = np.zeros(self.assets)
        for part, x, weight, shift in self._arguments(*self._split(u[None])):
            total[part.asset] += (weight * part.function(tables.get(part.fitted), shift)(x))[0]
        return total

    @cached_property
    def means(self) -> dict[str, Array]:
        """Each asset's expected loss of each kind, by quadrature: given the scenario, x is normal."""
        size = self.field.medians.size
        count = (1, 32, 89)[size]
        lattice = (np.arange(count)[:, None] * np.array([1, 55][:size]) % count + 0.5) / count
        scenarios = self.field.medians(ndtri(lattice))
        nodes, weights = normal_grid(15 if size else 81, 4.5)
        found: dict[str, Array] = {}
        for part in self.parts:
            spread = 0 if part.spread is None else part.spread
            deviation = np.hypot(self.field.deviation[part.point], spread)
            table = part.over_effect(self.parameters.predictive(part.fitted)) if part.fitted else None
            f = part.function(table)
            offsets = nodes[:, None] * deviation
            mean = sum(weights @ f(medians[part.point] + offsets) for medians in scenarios) / count
            if part.recovery_beta is not None:
                mean *= np.exp(part.recovery_beta**2 / 2)
            found.setdefault(part.name, np.zeros(self.assets))[part.asset] += mean * part.weight
        return found

    @cached_property
    def greatest(self) -> float:
        """No loss ratio is higher. A recovery time has no bound."""
        total = 0.0
        for part in self.parts:
            if part.recovery_beta is not None:
                return np.inf
            table = None
            if part.fitted:
                table = np.matmul(*self.parameters.by_draw(part.fitted)).max(axis=1)[None]
            total += float(part.weight @ part.function(table)(np.full(len(part.asset), 1e3)))
        return total / self.whole

    @property
    def mean_by_asset(self) -> Array:
        return sum(self.means.values(), np.zeros(self.assets))
