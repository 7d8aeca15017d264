"""All the epistemic draws that the saved draws allow, and how often to sample each."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib.arrays import Array
from calib.loss.building.building import Building
from calib.loss.simulation.sampling.earthquakes import Earthquakes
from calib.models.pairing import even_count, paired_draws
from calib.models.posterior import Posterior
from calib.parallel import stream

HAZARD = -1  # stands for the logic tree among the models' numbers
_FEWEST_DRAWS = 16_000  # where the hazard varies
_FRACTILES = 16  # of the hazard, that each pairing of the models' draws meets
_SEGMENTS = 40  # of a model's chains, each far longer than their autocorrelation


@dataclass(frozen=True)
class DrawsError:
    """One standard error from the models' having only so many draws. Both are over the epistemic deviation."""

    mean: float = 0.0
    deviation: float = 0.0
    model: int = 0  # that causes most of it


@dataclass(frozen=True)
class EpistemicDraws:
    """An epistemic draw has one draw of each model that varies, and one branch of the hazard if that does."""

    members: dict[int, Array]  # for each source, its draw or branch in each epistemic draw
    chance: Array
    run: int = 1  # so many epistemic draws in a row differ in their branch alone
    draws_error: DrawsError = DrawsError()

    @classmethod
    def of(cls, building: Building, varying: Collection[int], seed: int) -> "EpistemicDraws":
        """Models are paired at random, and each draw is in equally many epistemic draws."""

        posteriors = {at: building.models[at].posterior for at in varying if at != HAZARD}
        size = even_count(posteriors.values())
        run = max(_FRACTILES, _FEWEST_DRAWS // size) if HAZARD in varying else 1
        members = {at: paired_draws(own, at, size, seed).repeat(run) for at, own in posteriors.items()}
        if HAZARD in varying and (cells := building.cells()):
            fractiles = (np.arange(run) / run + stream(seed, "branches").random((size, 1))) % 1
            members[HAZARD] = cells.branch_at(fractiles.ravel())
        return cls(members, np.full(size * run, 1 / (size * run)), run)

    def __len__(self) -> int:
        return len(self.chance)

    def pick(self, fractile: Array) -> tuple[Array, Array]:
        """Epistemic draws, and the weights that make them stand for all."""
        chosen = np.searchsorted(self._edges, fractile)
        return chosen, 1 / (len(self) * self.chance[chosen])

    def draws(self, building: Building, chosen: Array, rng: np.random.Generator, samples: int) -> list[Posterior]:
        """`chosen` is (draws, 1) or (1, samples). A model that does not vary is drawn anew for each sample."""
        return [
            model.posterior.take(
                self.members[at][chosen]
                if at in self.members
                else rng.integers(len(model.posterior), size=(1, samples))
            )
            for at, model in enumerate(building.models)
        ]

    def rates(self, quakes: Earthquakes, chosen: Array) -> Array:
        """Of each earthquake in each epistemic draw."""
        return quakes.rates[self.members[HAZARD][chosen]] if HAZARD in self.members else quakes.rate

    def ranked(self, loss: Array, loss_on_mean_hazard: Array) -> "EpistemicDraws":
        """Sorted by each draw's rough loss, so that even steps stratify it, and with the extremes favoured."""
        if loss.std() <= 1e-12 * abs(loss.mean()):
            return self
        departure, order = (loss - loss.mean()) / loss.std(), np.argsort(loss, kind="stable")
        chance = (0.5 + 0.25 * np.abs(departure) / np.abs(departure).mean() + 0.25 * departure**2) / len(self)
        errors = [
            DrawsError(_chain_error(draw, loss_on_mean_hazard / loss.std()), _chain_error(draw, departure**2 / 2), at)
            for at, draw in self.members.items()
            if at != HAZARD
        ]
        # Each model's figure holds the others' scatter too, so they are not added up.
        worst = max(errors, key=lambda error: error.deviation, default=DrawsError())
        worst = replace(worst, mean=max((error.mean for error in errors), default=0.0))
        return EpistemicDraws({at: member[order] for at, member in self.members.items()}, chance[order], 1, worst)

    @cached_property
    def _edges(self) -> Array:
        return np.cumsum(self.chance)[:-1]


def _chain_error(draw: Array, values: Array) -> float:
    """The standard error of the values' mean, by batch means along the chains that `draw` indexes."""
    segments = min(_SEGMENTS, draw.max() + 1)
    segment = draw * segments // (draw.max() + 1)
    return float(np.std(np.bincount(segment, values) / np.bincount(segment), ddof=1) / np.sqrt(segments))
