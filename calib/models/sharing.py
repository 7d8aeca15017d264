"""Which of a model's groups a whole building shares. One building is one programme, and each unit a specimen."""

import numpy as np

from calib.errors import InputError, suggest
from calib.models.model import FittedModel
from calib.notices import Log
from calib.tables.table import labels


def innermost_group(model: FittedModel) -> int | None:
    """Of several groups, the one that stands for specimens."""
    if len(model.groups) < 2:
        return None
    if (known := model.provenance.get("specimen_group")) is not None:
        return int(known)
    levels = [labels(model.records.columns[name]) for name in model.groups]
    finest = levels[at := int(np.argmax([len(set(own)) for own in levels]))]
    others = [own for own in levels if own is not finest]
    nested = (len(set(zip(finest, own, strict=True))) == len(set(finest)) for own in others)
    return at if any(nested) else None


def group_numbers(model: FittedModel, names: list[str], key: str) -> tuple[int, ...]:
    for name in names:
        if name not in model.groups:
            others = suggest(name, model.groups) or "It has no groups."
            raise InputError(f"'{key}' names '{name}', which is not a group of '{model.name}'. {others}")
    return tuple(at for at, name in enumerate(model.groups) if name in names)


def shared_groups(model: FittedModel, given: list[str] | None, log: Log) -> tuple[int, ...]:
    """`given` overrides the rule."""
    if given is not None:
        return group_numbers(model, given, "shared")
    innermost = innermost_group(model)
    per_unit = model.spec.get("per_unit", [])
    shared = tuple(at for at, name in enumerate(model.groups) if at != innermost and name not in per_unit)
    specimens = model.provenance.get("specimen_group")
    like_specimens = model.provenance.get("like_specimens", [specimens])
    for at in set(shared) & set(like_specimens):
        log.warn(
            "shared_specimens",
            f"The whole building shares one effect of '{model.groups[at]}' in '{model.name}', whose levels look like "
            f'single specimens. If they are, fit it with per_unit = ["{model.groups[at]}"], or write shared = [] here.',
        )
    return shared
