"""The effects that a building draws once: a new level of each shared group, or what is left unknown of a fitted one."""

from dataclasses import dataclass, field, replace

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, suggest
from calib.loss.building.applied_model import KnownLevels
from calib.loss.building.building import BuildingEffect
from calib.loss.reading.spec import ModelUse
from calib.models.effects import NEW, find_levels
from calib.models.model import FittedModel
from calib.models.sharing import group_numbers, shared_groups
from calib.notices import Log
from calib.tables.table import labels


@dataclass
class EffectRegistry:
    effects: list[BuildingEffect] = field(default_factory=list)
    _known: dict[BuildingEffect, KnownLevels] = field(default_factory=dict)
    _columns: dict[int, list[Array]] = field(default_factory=dict)  # by model
    _residuals: dict[int, dict[int, Array]] = field(default_factory=dict)  # by model and effect, standardised

    def read(
        self, given: ModelUse, model: FittedModel, index: int, log: Log
    ) -> tuple[dict[int, int], KnownLevels | None]:
        known = self._known_levels(model, index, _levels(given, model)) if given.levels else None
        shared = {}
        for at in shared_groups(model, given.shared, log):
            if not (known and at in known.groups):
                shared[at] = self._number(BuildingEffect(index, (model.groups[at],)))
        return shared, known

    def extended(self, model: FittedModel, index: int) -> FittedModel:
        """With the known levels' columns after its own θ, so that every method draws them jointly."""
        if index not in self._columns:
            return model
        theta = np.column_stack([model.posterior.theta, *self._columns[index]])
        return replace(model, posterior=replace(model.posterior, theta=theta))

    def _number(self, effect: BuildingEffect) -> int:
        if effect not in self.effects:
            self.effects.append(effect)
        return self.effects.index(effect)

    def _known_levels(self, model: FittedModel, index: int, levels: dict[int, int]) -> KnownLevels:
        """Regresses the levels' draws on the parameters, and on what was left of the levels named before."""
        effect = BuildingEffect(
            index,
            tuple(model.groups[group] for group in levels),
            tuple(model.effects[group].levels[level] for group, level in levels.items()),
        )
        if effect not in self._known:
            by_group = [model.effects[group].draws[:, at] for group, at in levels.items()]
            draws = np.sum(by_group, axis=0, dtype=float)
            terms = np.column_stack([np.ones(len(draws)), model.posterior.matrix()])
            explained = terms @ np.linalg.lstsq(terms, draws)[0]
            # For a fragility, a lower capacity is more damage.
            left = (draws - explained) * (-1 if model.is_fragility else 1)
            earlier = self._residuals.setdefault(index, {})
            loadings = {at: float(np.mean(left * own)) for at, own in earlier.items()}
            left = left - sum(size * earlier[at] for at, size in loadings.items())
            number = self._number(effect)
            columns = self._columns.setdefault(index, [])
            loadings[number] = float(left.std())
            earlier[number] = left / (left.std() or 1)
            column = model.posterior.theta.shape[1] + len(columns)
            self._known[effect] = KnownLevels(tuple(levels), column, loadings)
            columns.append(explained)
        return self._known[effect]


def _levels(given: ModelUse, model: FittedModel) -> dict[int, int]:
    """The level of each group that is named, or implied."""
    named = group_numbers(model, list(given.levels), "levels")
    if not model.effects:
        raise InputError(f"'{model.name}' was saved without its group effects, which 'levels' needs. Fit it again.")
    found = find_levels(model.effects, model.records, given.levels)
    for at in named:
        if found[at] == NEW:
            group = model.groups[at]
            name = str(given.levels[model.groups[at]])
            raise InputError(
                f"'{model.name}' knows no {group} '{name}'; add its rows with calib update. "
                + suggest(name, labels(model.records.columns[group]))
            )
    return {group: level for group, level in enumerate(found) if level != NEW}
