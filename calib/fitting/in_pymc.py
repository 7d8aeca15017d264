"""A fitted model back in PyMC, with its rows."""

import warnings
from typing import Any

from calib.exchange.inference_data import safe
from calib.fitting.observations.design import build_design
from calib.fitting.observations.groups import level_names
from calib.fitting.observations.nesting import settle_nesting
from calib.fitting.posterior.likelihood import Likelihood
from calib.fitting.posterior.mode import find_mode
from calib.fitting.spec import Spec
from calib.models.model import FittedModel
from calib.tables.documents import read_document


def pymc_model(model: FittedModel) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.x announces 1.x
        from calib.fitting.posterior.pymc_model import build_model

    spec = read_document(model.spec, "saved spec").checked(Spec)
    design = build_design(spec, model.equation, model.records)
    if model.groups and not model.effects:  # format version 1 does not say which groups are nested
        design = build_design(spec, model.equation, settle_nesting(spec.group, design)[0])
    problem = design.problem
    names = level_names(design.records, list(model.groups))
    levels = dict(zip(map(safe, model.groups), names, strict=True))
    return build_model(problem, find_mode(Likelihood.of(problem), problem.prior), levels)
