"""The saved models that one assessment uses, each opened once so that all its users share its draws."""

import hashlib
import os
from pathlib import Path
from typing import Any

from calib.errors import InputError
from calib.models.equation import Equation
from calib.models.model import FittedModel
from calib.models.posterior import Posterior
from calib.models.storage import load_model
from calib.notices import Log
from calib.tables.documents import Document


def unfitted_model(name: str, posterior: Posterior) -> FittedModel:
    """Draws of something uncertain that has no equation, so that they can stand beside those of fitted models."""
    summary: Any = {"note": None, "diagnostics": {"converged": True}}
    equation = Equation("none", {})
    return FittedModel(
        name=name, equation=equation, posterior=posterior, groups=(), ranges={}, spec={}, summary=summary
    )


class ModelRegistry:
    def __init__(self, document: Document, log: Log) -> None:
        self.models: list[FittedModel] = []
        self._document, self._log = document, log
        self._known: dict[Any, int] = {}

    def open(self, given: Any) -> tuple[FittedModel, int]:
        """A path or a model, with its place in the registry. Two copies of one model are one model."""
        if isinstance(given, str | os.PathLike):
            path = Path(self._document.locate(given))
            if path not in self._known:
                self._known[path] = self._place(load_model(path))
            index = self._known[path]
        elif isinstance(given, FittedModel):
            index = self._place(given)
        else:
            raise InputError("a model is the path of a saved model, or a model from calib.fit or calib.load.")
        return self.models[index], index

    def as_curves(self, given: Any) -> tuple[FittedModel, int]:
        """For use as a component's model. A demand model's curves are then their lognormal stand-ins."""
        model, index = self.open(given)
        states = model.summary.get("states", []) if model.demand else []
        gap = max((own["lognormal_gap"] for own in states), default=0)
        if gap > 0.03:
            self._log.warn(
                "not_lognormal",
                f"The curves of '{model.name}' are taken as lognormal, which is off by up to {gap:.2f} in probability.",
            )
        return model, index

    def add(self, model: FittedModel) -> int:
        """One that no file holds."""
        return self._place(model)

    def _place(self, model: FittedModel) -> int:
        model = model.as_fragility()
        identity = (model.name, hashlib.sha256(model.posterior.matrix().tobytes()).digest())
        if identity not in self._known:
            self._known[identity] = len(self.models)
            self.models.append(model)
            if not model.summary["diagnostics"]["converged"]:
                self._log.warn(
                    "not_converged", f"NOT CONVERGED: the model '{model.name}' failed its sampling diagnostics."
                )
        return self._known[identity]
