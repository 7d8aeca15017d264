"""All the epistemic draws that the saved draws allow, and how often to sample each."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from calib.arrays import Array
from calib.loss.building.building import Building
from calib.loss.building.hazard import Cells
from calib.loss.building.realisations import Realisations
from calib.models.pairing import even_count, paired_draws
from calib.models.posterior import Posterior
from calib.parallel import stream

HAZARD = -1  # stands for the logic tree among the models' numbers
BUILDING = -2  # and this for the building's own effects, of the models that vary
_FEWEST_DRAWS = 16_000  # where either varies, or several models do
_FRACTILES = 16  # of the hazard, that each pairing of the models' draws meets
_SEGMENTS = 40  # of a model's chains, each far longer than their autocorrelation
_SWEEPS = 3


@dataclass(frozen=True)
class DrawsError:
    """One standard error from having only so many epistemic draws. Both are over the epistemic deviation."""

    mean: float = 0.0
    deviation: float = 0.0
    model: int | None = None  # the fitted one that causes most of it


@dataclass(frozen=True)
class EpistemicDraws:
    """An epistemic draw has one draw of each model that varies, and one branch of the hazard if that does."""

    members: dict[int, Array]  # for each source, its draw, branch or effects in each epistemic draw
    mass: Array  # the share of the posterior that each stands for
    chance: Array
    origin: Array  # which each was before the hazard's branches and the ranking
    fitted: tuple[int, ...]  # the sources whose draws come from a sampler
    rough: Array | None = None  # the loss that ranked them
    draws_error: DrawsError = DrawsError()

    @classmethod
    def of(cls, building: Building, varying: Collection[int], seed: int, most: int | None = None) -> "EpistemicDraws":
        """Models are paired at random, and each draw is in equally many epistemic draws, unless `most` thins them."""
        posteriors = {at: building.models[at].posterior for at in varying if at >= 0}
        size = even_count(posteriors.values(), 1 if building.is_costly_by_draw else _FEWEST_DRAWS)
        size *= -(-_FEWEST_DRAWS // size) if BUILDING in varying else 1
        members = {at: paired_draws(own, at, size, seed) for at, own in posteriors.items()}
        if most and most < size and BUILDING not in varying:
            ((at, posterior),) = posteriors.items()
            members = {at: ((np.arange(most) + 0.5) * len(posterior) / most).astype(int)}
            size = most
        mass = np.ones(size)
        if BUILDING in varying:
            members[BUILDING] = np.zeros((size, len(building.effects)))
            for at, posterior in posteriors.items():
                own = [number for number, effect in enumerate(building.effects) if effect.model == at]
                if own:
                    rng = stream(seed, "effects", at)
                    lean = len(building.effects) ** -0.5
                    members[at], members[BUILDING][:, own], weight = _with_effects(posterior, len(own), size, lean, rng)
                    mass *= weight
            # The effects' variance is a small difference, which a stated variable's uneven weights would swamp.
            for at in posteriors.keys() & building.stated.keys():
                members[at] = _even_by_mass(members[at], len(posteriors[at]), mass)
        fitted = tuple(at for at in posteriors if at not in building.stated)
        return cls(members, mass / mass.sum(), np.full(size, 1 / size), np.arange(size), fitted)

    def with_hazard(self, cells: Cells, seed: int) -> "EpistemicDraws":
        """Each of them with some branches, in even steps."""
        run = max(_FRACTILES, _FEWEST_DRAWS // len(self))
        fractiles = (np.arange(run) / run + stream(seed, "branches").random((len(self), 1))) % 1
        members = {at: member.repeat(run, axis=0) for at, member in self.members.items()}
        members[HAZARD] = cells.branch_at(fractiles.ravel())
        mass = self.mass.repeat(run) / run
        chance = self.chance.repeat(run) / run
        return EpistemicDraws(members, mass, chance, self.origin.repeat(run), self.fitted)

    def taken(
        self, building: Building, centre: Sequence[Posterior], chosen: Array
    ) -> tuple[list[Posterior], list[Array]]:
        """Each model's draws and each effect, (draws, 1). A model that does not vary is at its `centre`."""
        draws = list(centre)
        for at, model in enumerate(building.models):
            if at in self.members:
                draws[at] = model.posterior.take(self.members[at][chosen, None])
        if BUILDING not in self.members:
            return draws, []
        effects = self.members[BUILDING][chosen]
        return draws, list(effects.T[:, :, None])

    def __len__(self) -> int:
        return len(self.chance)

    @property
    def effective_size(self) -> float:
        return float(1 / (self.mass**2).sum())

    def pick(self, fractile: Array) -> tuple[Array, Array]:
        """Epistemic draws, and the weights that make them stand for all."""
        chosen = np.searchsorted(self._edges, fractile)
        return chosen, self.mass[chosen] / self.chance[chosen]

    def realisations(
        self, building: Building, im: Array, normals: Array, chosen: Array, **settings: Any
    ) -> Realisations:
        """`chosen` is (draws, 1) or (1, samples). Effects that do not go with the draw go with the sample."""
        draws = [model.posterior.take(self.members[at][chosen]) for at, model in enumerate(building.models)]
        if BUILDING in self.members:
            effects = self.members[BUILDING]
            settings["effects"] = [effects[chosen, at] for at in range(len(building.effects))]
        return building.realisations(im, normals, draws, **settings)

    def rates(self, by_branch: Array, mean: Array, chosen: Array) -> Array:
        """Of each earthquake in each epistemic draw."""
        return by_branch[self.members[HAZARD][chosen]] if HAZARD in self.members else mean

    def ranked(self, loss: Array, loss_on_mean_hazard: Array) -> "EpistemicDraws":
        """Sorted by each draw's rough loss, so that even steps stratify it, and with the extremes favoured."""
        if loss.std() <= 1e-12 * abs(loss.mean()) + 1e-90:
            return self
        departure = loss - self.mass @ loss
        order = np.argsort(loss, kind="stable")
        departure /= np.sqrt(self.mass @ departure**2)
        by_distance = np.abs(departure) / (self.mass @ np.abs(departure))
        chance = self.mass * (0.5 + 0.25 * by_distance + 0.25 * departure**2)
        error = self._error(loss_on_mean_hazard / loss.std(), departure**2 / 2)
        members = {at: member[order] for at, member in self.members.items()}
        return EpistemicDraws(
            members, self.mass[order], chance[order], self.origin[order], self.fitted, loss[order], error
        )

    def _error(self, mean: Array, deviation: Array) -> DrawsError:
        """From what each draw adds to the mean and to the deviation."""
        stated = self.members.keys() - {*self.fitted, HAZARD, BUILDING}
        if not self.fitted and len(stated) < 2:
            return DrawsError()
        # A stated variable takes even steps, so what it explains alone is no error.
        # Each seems by chance to explain a little of the others' part, which the later sweeps give back.
        for _ in range(_SWEEPS if len(stated) > 1 else 1):
            for at in stated:
                mean = mean - _by_segment(self.members[at], mean)[1]
                deviation = deviation - _by_segment(self.members[at], deviation)[1]
        if not self.fitted:
            # What is left comes from pairing the variables at random.
            return DrawsError(_chain_error(self.origin, mean), _chain_error(self.origin, deviation))
        errors = []
        for at in self.fitted:
            draw = self.members[at]
            errors.append(DrawsError(_chain_error(draw, mean), _chain_error(draw, deviation), at))
        # Each model's figure holds the others' scatter too, so they are not added up.
        worst = max(errors, key=lambda error: error.deviation)
        return replace(worst, mean=max(error.mean for error in errors))

    @cached_property
    def _edges(self) -> Array:
        return np.cumsum(self.chance)[:-1]


def _with_effects(
    posterior: Posterior, count: int, size: int, lean: float, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Draws, `count` effects for each, and their weights.

    A large τ with a severe effect holds most of the variance. So such draws are repeated, each over effects that
    are spread evenly and lean to that side, in proportion to τ.
    """
    spread = (posterior.tau**2).sum(axis=1) ** 2
    order = np.argsort(spread)
    steps = np.arange(size)
    often = 1 - lean / 2 + lean / 2 * spread[order] / spread.mean()
    rank = np.searchsorted(np.cumsum(often)[:-1], (steps + rng.random()) / size * len(order))
    # Multiples of these strides fill a cube evenly (Roberts 2018).
    root = max(np.roots([1, *[0] * (count - 1), -1, -1]).real)
    normals = ndtri((steps[:, None] * root ** -np.arange(1.0, count + 1) + rng.random(count)) % 1)
    shift = 0.7 * lean * np.minimum((spread[order[rank]] / spread.mean()) ** 0.25, 4)
    effects = shift[:, None] + (1 + 0.5 * lean) * normals
    mixed = rng.permutation(size)
    weight = np.exp(0.5 * (normals**2 - effects**2).sum(axis=1)) / often[rank]
    return order[rank][mixed], effects[mixed], weight[mixed]


def _even_by_mass(draw: Array, draws: int, mass: Array) -> Array:
    """In the same order as `draw`, but so that equal ranges of the `draws` hold equal mass."""
    order = np.argsort(draw, kind="stable")
    fractile = np.empty(len(draw))
    fractile[order] = (np.cumsum(mass[order]) - mass[order] / 2) / mass.sum()
    return np.minimum((fractile * draws).astype(int), draws - 1)


def _chain_error(draw: Array, values: Array) -> float:
    """The standard error of the values' mean, by batch means along the chains that `draw` indexes."""
    means = _by_segment(draw, values)[0]
    return float(np.std(means, ddof=1) / np.sqrt(len(means)))


def _by_segment(draw: Array, values: Array) -> tuple[Array, Array]:
    """The mean value in each segment of the draws, and that of each value's own segment."""
    segment = draw * min(_SEGMENTS, draw.max() + 1) // (draw.max() + 1)
    means = np.bincount(segment, values) / np.maximum(np.bincount(segment), 1)
    return means, means[segment]
