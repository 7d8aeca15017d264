"""What each dollar buys, and the plan for a budget (Bonstrom 2013, Eqs. 4.11-4.12 and 6.14-6.15)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from calib.arrays import Array
from calib.errors import InputError
from calib.parallel import stream
from calib.portfolio.exceedance.losses import PortfolioLoss
from calib.portfolio.exceedance.threshold import Sampling, Threshold, sampled
from calib.results.portfolio import Rerun, RetrofitPlan, SplitPlan

_RANDOM_PLANS = 5
TIME_SAVED = 0.5  # Eq. 6.15: spending the repair cost once more halves the recovery time


@dataclass(frozen=True)
class RetrofitOption:
    """Each asset as it stands and as retrofitted, on the same variables."""

    standing: PortfolioLoss
    retrofitted: PortfolioLoss

    def after(self, retrofit: Array, faster: Array | None = None) -> PortfolioLoss:
        pace = 1.0 if faster is None else 1 - TIME_SAVED * faster
        parts = [
            part.scaled(share * (1.0 if part.recovery_beta is None else pace))
            for losses, share in ((self.standing, 1.0 - retrofit), (self.retrofitted, 1.0 * retrofit))
            for part in losses.parts
        ]
        return replace(self.standing, parts=tuple(part for part in parts if len(part.asset)))


def gains(threshold: Threshold, other: PortfolioLoss) -> Array:
    """The rise of the reliability index if one asset alone were as in `other`: its saving at the design point."""
    design, losses = threshold.design, threshold.losses
    if not design.converged:
        raise InputError(f"no earthquake is likely to cost the ratio {threshold.ratio:g}. Choose another.")
    saving = (losses.by_asset(design.point) - other.by_asset(design.point)) / losses.whole
    return saving / threshold.ratio / np.linalg.norm(design.gradient)


def afford(worth: Array, cost: Array, budget: float) -> Array:
    """Whole measures, the worthiest for its cost first, passing over what no longer fits. NaN is no option."""
    chosen = np.zeros(len(cost), dtype=bool)
    merit = np.nan_to_num(worth / cost)
    for at in np.argsort(-merit, kind="stable")[: np.count_nonzero(merit > 0)]:
        if cost[at] <= budget:
            chosen[at], budget = True, budget - cost[at]
    return chosen


def rerun(name: str, losses: PortfolioLoss, ratio: float, sampling: Sampling) -> Rerun:
    (found,) = sampled([Threshold(losses, ratio)], sampling)
    return Rerun(
        name=name,
        mean=float(losses.mean_by_asset.sum() / losses.whole),
        form=found["form"],
        sampled=found["sampled"],
        sampled_cov=found["sampled_cov"],
        beta=_reliability_index(found["sampled"]),
    )


def _reliability_index(probability: float) -> float | None:
    return float(-ndtri(probability)) if 0 < probability < 1 else None


def retrofit_plans(
    choice: RetrofitOption, gain: Array, cost: Array, budget: float, ratio: float, sampling: Sampling
) -> tuple[list[RetrofitPlan], Array]:
    """Each way to spend the budget, rerun; and the assets that the first retrofits."""

    def tried(name: str, worth: Array) -> RetrofitPlan:
        chosen = afford(worth, cost, budget)
        return {
            **rerun(name, choice.after(chosen), ratio, sampling),
            "assets": int(chosen.sum()),
            "cost": float(cost[chosen].sum()),
            "predicted_gain": float(gain[chosen].sum()),
        }

    rng = stream(choice.standing.seed, "random plans")
    trials = [tried("at random", cost * rng.random(len(cost))) for _ in range(_RANDOM_PLANS)]
    random = trials[0].copy()
    for key in ("mean", "form", "sampled", "sampled_cov", "assets", "cost", "predicted_gain"):
        random[key] = _mean([trial[key] for trial in trials])
    random["beta"] = _reliability_index(random["sampled"])
    # The trials share their samples, so averaging leaves that error as it is; their own spread adds to it.
    if random["sampled_cov"] is not None:
        chances = [trial["sampled"] for trial in trials]
        spread = np.std(chances, ddof=1) / np.sqrt(len(trials)) / random["sampled"]
        random["sampled_cov"] = float(np.hypot(random["sampled_cov"], spread))
    saving = choice.standing.mean_by_asset - choice.retrofitted.mean_by_asset
    rows = [
        tried("none", 0 * cost),
        tried("by reliability", gain),
        tried("by expected loss", saving),
        random,
    ]
    return rows, afford(gain, cost, budget)


def _mean(values: list[Any]) -> Any:
    return None if None in values else float(np.mean(values))


def split_plans(
    choice: RetrofitOption, costs: tuple[Array, Array], budget: float, ratio: float, sampling: Sampling
) -> tuple[list[SplitPlan], Array]:
    """A budget spent on retrofit, on faster repair, or on the best split; and that split's measures, (2, assets)."""
    threshold = Threshold(choice.standing, ratio)
    everyone = np.ones(choice.standing.assets, dtype=bool)
    options = choice.retrofitted, choice.after(~everyone, everyone)
    gain = np.array([gains(threshold, option) for option in options])
    cost = np.array(costs)
    plans: list[tuple[SplitPlan, Array]] = []
    for name, allowed in (("none", (0, 0)), ("retrofit", (1, 0)), ("faster repair", (0, 1)), ("both", (1, 1))):
        chosen = afford((gain.T * allowed).T.ravel(), cost.ravel(), budget).reshape(2, -1)
        spent = np.where(chosen, cost, 0).sum(axis=1).tolist()
        row = rerun(name, choice.after(*chosen), ratio, sampling)
        plans.append(({**row, "retrofit_cost": spent[0], "faster_repair_cost": spent[1]}, chosen))
    # Assets come whole and the two measures overlap, so the mixture can lose to one measure alone.
    best, chosen = min(reversed(plans), key=lambda plan: plan[0]["sampled"])
    return [row for row, _ in plans[:-1]] + [best | {"name": "best split"}], chosen
