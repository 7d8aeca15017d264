"""One region from start to finish: exceedance, retrofit, resilience, wind."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from calib import progress
from calib.arrays import Array
from calib.models.model import model_notes
from calib.notices import Log
from calib.portfolio import asset_tables
from calib.portfolio.decisions import budgets, resilience
from calib.portfolio.decisions.budgets import RetrofitOption
from calib.portfolio.exceedance.curve import default_ratios, exceedance_curve, sampling_warnings
from calib.portfolio.exceedance.losses import LossTerm, PortfolioLoss
from calib.portfolio.exceedance.parameters import Parameters
from calib.portfolio.exceedance.threshold import Sampling, Threshold
from calib.portfolio.reading.earthquake import Seismic
from calib.portfolio.reading.region import Region
from calib.portfolio.shaking.field import Field
from calib.results.loss import Known, Scope
from calib.results.portfolio import (
    Exceedance,
    LossCurve,
    PortfolioResult,
    Recovery,
    Resilience,
    Retrofit,
    RetrofitPlan,
    Sections,
    SplitPlan,
)

UNCHECKED_WIND = "The wind results have not been checked against any outside program or loss record."


def repair_losses(region: Region, seed: int) -> PortfolioLoss:
    """Of the earthquake, or of the wind where there is none."""
    if region.seismic is None:
        return _wind_losses(region, seed)
    seismic, assets = region.seismic, region.assets
    parts = tuple(seismic.standing.repair())
    parameters = Parameters(seismic.registry.models, seed)
    value = float(assets.value.sum())
    states = [state for own in seismic.standing.calibrated if own for _, state in own.states]
    shared = tuple(sorted({state.index for state in states if state.asset_effect}))
    return PortfolioLoss(seismic.field, parts, parameters, len(assets), 1, value, seed, shared)


def _wind_losses(region: Region, seed: int) -> PortfolioLoss:
    storm, assets = region.storm, region.assets
    assert storm is not None
    return PortfolioLoss(
        storm.field,
        storm.parts,
        Parameters(storm.registry.models, seed),
        len(assets),
        0,
        float(assets.value.sum()),
        seed,
    )


class Assessment:
    def __init__(self, region: Region, samples: int | None, seed: int) -> None:
        analysis = region.spec.analysis
        self.region, self.seed = region, seed
        self.sampling = Sampling(analysis.method, analysis.cov, samples or analysis.samples)
        self.log = region.log + Log()
        self.by_asset: dict[str, Array] = {}

    def run(self) -> PortfolioResult:
        region, spec, assets = self.region, self.region.spec, self.region.assets
        seismic, storm = region.seismic, region.storm
        losses = repair_losses(region, self.seed)
        hazard = seismic or storm
        assert hazard is not None
        ratios = sorted(set(spec.analysis.loss_ratios or default_ratios(losses)))
        found: Sections = {}
        curve = self._curve(losses, hazard.uncorrelated, ratios, "the loss ratio")
        self.by_asset |= {"mean_loss": losses.mean_by_asset, "mean_loss_ratio": losses.mean_by_asset / assets.value}
        if seismic:
            self.by_asset |= asset_tables.shaking(seismic)
            if spec.retrofit:
                found["retrofit"] = self._retrofit(seismic, losses, curve["exceedance"])
            if spec.resilience:
                found["resilience"] = self._resilience(seismic, losses)
        if seismic and storm:
            wind = _wind_losses(region, self.seed)
            found["wind"] = self._curve(wind, storm.uncorrelated, ratios, "the wind's loss ratio")
            self.by_asset["wind_mean_loss"] = wind.mean_by_asset
            found["combined"] = asset_tables.combined(spec, curve["exceedance"], found["wind"]["exceedance"])
        models = [model for own in (seismic, storm) if own for model in own.registry.models]
        notes = [spec.note, *model_notes(models)]
        if storm:
            notes.append(UNCHECKED_WIND)
        return {
            "name": spec.name or PurePath(region.document.source).stem,
            "notes": [note for note in dict.fromkeys(notes) if note],
            "seed": self.seed,
            "currency": spec.currency,
            "buildings": sum(map(len, assets.buildings)),
            "assets": len(assets),
            "replacement_cost": losses.whole,
            "trace": [list(place) for place in spec.earthquake.trace] if spec.earthquake else None,
            "hazard": "earthquake" if seismic else "wind",
            "method": self.sampling.method,
            **curve,
            **found,
            "classes": asset_tables.by_class(assets, self.by_asset),
            "by_asset": asset_tables.by_asset(assets, self.by_asset),
            "unclassed": region.unclassed,
            **self.log.fields(),
        }

    def _curve(self, losses: PortfolioLoss, uncorrelated: Field, ratios: Sequence[float], what: str) -> LossCurve:
        rows = exceedance_curve(losses, uncorrelated, ratios, self.sampling, what)
        self.log.extend(sampling_warnings(rows, self.sampling, what))
        return {
            "variables": losses.size,
            "mean_loss_ratio": float(losses.mean_by_asset.sum() / losses.whole),
            "exceedance": rows,
            "kinds": [{"name": name, "mean": float(mean.sum())} for name, mean in losses.means.items()],
            **self._scope(losses, what),
        }

    def _scope(self, losses: PortfolioLoss, what: str) -> Scope:
        """Only fitted curves are uncertain here. The event itself is given, and its shaking's scatter is aleatory."""
        fitted = tuple(part for part in losses.parts if part.fitted)
        whole = float(losses.mean_by_asset.sum())
        share = 0.0
        if fitted and whole:
            share = float(replace(losses, parts=fitted).mean_by_asset.sum()) / whole
        known = [Known(name="library curves", share_of_mean=1 - share)] if share < 1 - 1e-9 else []
        known += [Known(name=name, share_of_mean=1.0) for name in ("costs", "demands", "hazard")]
        if fitted and share < 0.5:
            self.log.warn(
                "taken_as_known",
                f"The band of {what} is too narrow: {100 * (1 - share):.0f} % of the mean loss rests on library "
                "curves, taken as known. To count one, fit it as a [prior], and name that model in a [[fragility]].",
            )
        return {"band_covers": losses.parameters.names if fitted else [], "taken_as_known": known}

    def _retrofit(self, seismic: Seismic, losses: PortfolioLoss, curve: list[Exceedance]) -> Retrofit:
        spec, cost = self.region.spec.retrofit, seismic.retrofit_cost
        assert spec is not None
        ratio = spec.loss_ratio or _one_in_ten(curve)
        choice = _choice(losses, seismic.retrofitted.repair())
        with self.region.document.at("retrofit.loss_ratio"):
            gain = budgets.gains(Threshold(losses, ratio), choice.retrofitted)
        self.by_asset |= {"retrofit_cost": cost, "gain": gain + 0 * cost, "gain_per_dollar": gain / cost}
        plans: list[RetrofitPlan] = []
        if spec.budget:
            with progress.task("Rerunning the plans"):
                plans, chosen = budgets.retrofit_plans(choice, gain, cost, spec.budget, ratio, self._reruns())
            self.by_asset["retrofit"] = chosen
            if not chosen.any():
                self.log.warn(
                    "small_budget", "The retrofit budget buys no whole asset. Raise it, or choose a smaller cell_km."
                )
        return {"loss_ratio": ratio, "level": spec.level, "budget": spec.budget, "plans": plans}

    def _reruns(self) -> Sampling:
        """Plans differ by little, so all get the same number of the same random numbers."""
        return replace(self.sampling, samples=self.sampling.samples or int(6.4 / self.sampling.cov**2))

    def _resilience(self, seismic: Seismic, repair: PortfolioLoss) -> Resilience:
        spec, economy = self.region.spec.resilience, seismic.economy
        assert spec is not None and economy is not None
        potential = economy.potential_loss(seismic.standing)
        area = resilience.mean_unrecovered(spec.shape, spec.remaining)
        losses = replace(repair, parts=tuple(economy.parts(seismic.standing)), own_variables=2, whole=potential / area)
        ratios = sorted(set(spec.loss_ratios or default_ratios(losses)))
        found = self._curve(losses, seismic.uncorrelated, ratios, "the loss of resilience")
        self.by_asset["mean_total_loss"] = losses.mean_by_asset
        drop = float(losses.mean_by_asset.sum() / potential)
        time = np.linspace(0, 1, 41)
        shapes: list[Recovery] = [
            {
                "shape": shape,
                "mean_loss_ratio": drop * resilience.mean_unrecovered(shape, spec.remaining),
                "time": time.tolist(),
                "performance": (1 - drop * resilience.unrecovered(shape, time, spec.remaining)).tolist(),
            }
            for shape in resilience.SHAPES[: 3 if spec.remaining else 2]
        ]
        ratio = spec.loss_ratio or _one_in_ten(found["exceedance"])
        plans: list[SplitPlan] = []
        if spec.budget:
            choice = _choice(losses, economy.parts(seismic.retrofitted))
            costs = seismic.retrofit_cost, np.maximum(repair.mean_by_asset, 1e-9)
            with self.region.document.at("resilience.loss_ratio"), progress.task("Rerunning the plans"):
                plans, chosen = budgets.split_plans(choice, costs, spec.budget, ratio, self._reruns())
            self.by_asset |= {"resilience_retrofit": chosen[0], "resilience_faster_repair": chosen[1]}
        return {
            **found,
            "shape": spec.shape,
            "potential_loss": potential,
            "robustness": 1 - drop,
            "shapes": shapes,
            "loss_ratio": ratio,
            "budget": spec.budget,
            "plans": plans,
        }


def _choice(standing: PortfolioLoss, retrofitted: Sequence[LossTerm]) -> RetrofitOption:
    return RetrofitOption(standing, replace(standing, parts=tuple(retrofitted)))


def _one_in_ten(curve: list[Exceedance]) -> float:
    """The threshold that a plan aims at if the file names none."""
    nearest = min(curve, key=lambda row: abs(np.log((row["sampled"] + 1e-300) / 0.1)))
    return float(nearest["loss_ratio"])
