"""FORM's exceedance curves at the levels of intensity, added up over the hazard."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from calib.arrays import BAND, Array, log_interpolation, weighted_quantile
from calib.loss import breakdown
from calib.loss.building.building import Building
from calib.loss.building.hazard import Cells
from calib.loss.form.design_points import Curve
from calib.loss.form.indices import Method, chance_of_exceeding, loss_grid, reliability_index
from calib.loss.moments.integration import Level
from calib.results.loss import AnnualLoss, ExceedanceRate


@dataclass(frozen=True)
class AnnualByForm:
    building: Building
    cells: Cells
    levels: Array
    repaired: list[float]  # the chance of repair at each level
    curves: list[Curve]  # at each level
    outcomes: list[Level]  # by cell: under draws of the parameters, and then of the building's effects too

    def loss(self) -> AnnualLoss:
        loss, width = loss_grid(self.building)
        low, high, epistemic = self._band(loss, width[:, None])[:, 0]
        own_low, own_high, with_own = low, high, epistemic
        if self.building.effects:
            own_low, own_high, with_own = self._band(loss, width[:, None], with_effects=True)[:, 0]
        return AnnualLoss(
            mean=float(self._rates("form", loss) @ width),
            q05=float(low),
            q95=float(high),
            building_q05=float(own_low),
            building_q95=float(own_high),
            sd_building=float(np.sqrt(max(with_own**2 - epistemic**2, 0))),
            mean_sorm=float(self._rates("sorm", loss) @ width),
            mean_sampled=float(self._rates("sampled", loss) @ width),
            collapse_rate=breakdown.collapse_rate(self.building, self.cells),
        )

    def exceedance(self) -> list[ExceedanceRate]:
        losses = self._default_losses() if self.building.losses is None else self.building.losses
        low, high, _ = self._band(losses, np.eye(len(losses)))
        rates = [self._rates(method, losses) for method in ("form", "sorm", "sampled")]
        return [
            ExceedanceRate(loss=loss, rate=rate, q05=q05, q95=q95, sorm=sorm, sampled=sampled)
            for loss, q05, q95, rate, sorm, sampled in np.column_stack([losses, low, high, *rates]).tolist()
        ]

    def _default_losses(self) -> Array:
        cost = self.building.replacement_cost
        reached = [point["loss"] for curve in self.curves for point in curve.points] or [cost]
        least = reached[min(1, len(reached) - 1)]
        greatest = cost if self._replaced.max() > 1e-12 else max(reached)
        return breakdown.default_losses(least, greatest, cost)

    @cached_property
    def _replaced(self) -> Array:
        """The mean chance, (cells, 1)."""
        by_parameters = self.outcomes[0]
        return (by_parameters.replaced @ by_parameters.weight)[:, None]

    @cached_property
    def _counts(self) -> Array:
        return self.building.counts(self.cells.im)[:, None]

    @cached_property
    def _to_cells(self) -> Array:
        return log_interpolation(self.cells.im, self.levels)

    def _indices(self, method: Method, loss: Array, for_mean: bool = False) -> Array:
        """What `reliability_index` gives, in each cell."""
        by_level = []
        for curve, chance in zip(self.curves, self.repaired, strict=True):
            by_level.append(reliability_index(curve, method, chance, np.log(loss), for_mean))
        return self._to_cells @ np.stack(by_level, 1)

    def _rates(self, method: Method, loss: Array) -> Array:
        if_repaired = chance_of_exceeding(self._indices(method, loss)[0])
        chance = self._replaced + (1 - self._replaced) * self._counts * if_repaired
        return self.cells.mean @ chance * (loss < self.building.replacement_cost)

    def _band(self, loss: Array, combine: Array, with_effects: bool = False) -> Array:
        """The 5th and 95th percentile and the deviation of each combination of rates, over draws and branches."""
        index, *shares = self._indices("form", loss, for_mean=combine.shape[1] < len(loss))
        level = self.outcomes[with_effects]
        combine = combine * (loss < self.building.replacement_cost)[:, None]
        nodes = np.linspace(-3, 3, 13) if self.building.models else np.array([-3.0, 3.0])
        of_repair = []
        for node in nodes:
            chance = self._counts * chance_of_exceeding(index, shares[with_effects], node)
            of_repair.append(chance @ combine)

        count = max(1000 // len(level.weight), 50)
        fractiles = ndtri((np.arange(count) + 0.5) / count)
        to_fractiles = np.array([np.interp(fractiles, nodes, row) for row in np.eye(len(nodes))]).T
        weights = np.tile(np.outer(self.cells.weights, level.weight).ravel(), count) / count
        figures = []
        for chance, whole in zip(np.moveaxis(np.array(of_repair), 2, 0), combine.sum(axis=0), strict=True):
            by_cell = level.replaced * whole + (1 - level.replaced) * chance[:, :, None]
            at_nodes = (self.cells.rates @ by_cell).reshape(len(nodes), -1)
            values = (to_fractiles @ at_nodes).ravel()
            deviation = np.sqrt(weights @ (values - weights @ values) ** 2)
            figures.append([*weighted_quantile(values, weights, BAND), deviation])
        return np.transpose(figures)
