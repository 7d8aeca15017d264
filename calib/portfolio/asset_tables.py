"""The tables of a region's result."""

from typing import cast

import numpy as np
from scipy.special import ndtr

from calib.arrays import Array
from calib.portfolio.exposure.assets import Assets
from calib.portfolio.reading.earthquake import Seismic
from calib.portfolio.reading.spec import RegionSpec
from calib.results.portfolio import AssetLoss, ClassLoss, CombinedRate, Exceedance


def shaking(seismic: Seismic) -> dict[str, Array]:
    """Each asset in the central scenario, and its chance of passing the ultimate point of its capacity curve."""
    buildings, field = seismic.standing, seismic.field
    assets, part = buildings.assets, buildings.every_asset
    log_sa = field.medians(np.zeros((1, field.medians.size)))[0, part.point]
    ultimate = []
    for own, drift in zip(buildings.classes, buildings.drift.table, strict=True):
        log_drift = np.log(own.capacity.du / own.capacity.modal_height)
        ultimate.append(np.interp(log_drift, drift, buildings.drift.grid.nodes))
    assert part.spread is not None
    return {
        "period": assets.each([own.period for own in assets.classes]),
        "median_sa": np.exp(log_sa),
        "median_drift": np.exp(buildings.drift(assets.of_class, log_sa)),
        "past_ultimate": ndtr((log_sa - assets.each(ultimate)) / np.hypot(field.deviation[part.point], part.spread)),
    }


def by_asset(assets: Assets, figures: dict[str, Array]) -> list[AssetLoss]:
    columns = {
        "asset": np.arange(1, len(assets) + 1),
        "site": assets.site + 1,
        "longitude": assets.degrees[:, 0].round(6),
        "latitude": assets.degrees[:, 1].round(6),
        "class": assets.each([own.name for own in assets.classes]),
        "occupancy": assets.each([own.occupancy for own in assets.classes]),
        "buildings": np.array([len(own) for own in assets.buildings]),
        "replacement_cost": assets.value,
        **figures,
        "ids": np.array([" ".join(own) for own in assets.buildings], dtype=object),
    }
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    cells = [{name: None if cell != cell else cell for name, cell in zip(columns, row, strict=True)} for row in rows]
    return cast(list[AssetLoss], cells)


def by_class(assets: Assets, figures: dict[str, Array]) -> list[ClassLoss]:
    """The costliest first."""
    names = assets.each([own.name for own in assets.classes])
    counts = np.array([*map(len, assets.buildings)])
    rows = []
    for name in np.unique(names):
        own = names == name
        value = float(assets.value[own].sum())
        loss = float(figures["mean_loss"][own].sum())
        row: ClassLoss = {
            "class": str(name),
            "buildings": int(counts[own].sum()),
            "replacement_cost": value,
            "mean_loss": loss,
            "mean_loss_ratio": loss / value,
        }
        if "retrofit_cost" in figures:
            cost = figures["retrofit_cost"][own]
            total = float(np.nansum(cost))
            gain = float(np.nansum(figures["gain"][own]))
            row |= {"retrofit_cost": total, "gain_per_dollar": gain / total if total else None}
            if "retrofit" in figures:
                row["planned"] = float(cost[figures["retrofit"][own]].sum())
        rows.append(row)
    return sorted(rows, key=lambda row: -row["mean_loss"])


def combined(spec: RegionSpec, earthquake: list[Exceedance], wind: list[Exceedance]) -> list[CombinedRate]:
    """Bonstrom 2013, Eq. 7.1, in annual rates: the two events do not coincide, so their rates add."""
    assert spec.earthquake and spec.earthquake.return_period and spec.wind and spec.wind.return_period
    rows = []
    for pair in zip(earthquake, wind, strict=True):
        return_periods = [spec.earthquake.return_period, spec.wind.return_period]
        rates = np.array([own["sampled"] for own in pair]) / return_periods
        # Both use one seed, so their errors are added as if they went together.
        error = rates @ [own["sampled_cov"] or 0 for own in pair]
        rows.append(
            CombinedRate(
                loss_ratio=pair[0]["loss_ratio"],
                earthquake=float(rates[0]),
                wind=float(rates[1]),
                rate=float(rates.sum()),
                cov=float(error / rates.sum()) if rates.any() else None,
            )
        )
    return rows
