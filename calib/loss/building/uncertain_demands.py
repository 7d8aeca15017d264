"""Demands whose medians and scatter are themselves uncertain, and so differ from one epistemic draw to the next."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from calib.arrays import Array
from calib.models.demands import DemandModel
from calib.models.posterior import Posterior


@dataclass(frozen=True)
class FewAnalyses:
    """The posterior of a normal sample's mean and deviation, for stripes of raw analyses.

    θ holds a standard normal for each factor, and σ the factor on the deviation of the stripe with fewest analyses.
    Every stripe errs alike, as Baker and Cornell (2008) suggest.
    """

    index: int  # among the building's models
    analyses: Array  # of each stripe

    def normals(self, normals: Array, stripe: Array, drawn: Posterior) -> Array:
        """(draws, samples, factors)."""
        count = self.analyses[stripe]
        widening = drawn.sigma[..., 0] ** np.sqrt((self.analyses.min() - 1) / (count - 1))
        return widening[..., None] * (normals + drawn.theta / np.sqrt(count)[:, None])


@dataclass(frozen=True)
class FittedDemands:
    """A demand model as a building uses it."""

    index: int
    model: DemandModel
    columns: tuple[int, ...]  # which of the model's demands each of the building's is
    log_units: Array  # of those demands, in calib's
    im_factor: float  # from the building's intensity to the model's
    root: Array  # (the model's demands, factors); the first demand has the first factor alone

    def log_values(self, im: Array, normals: Array, drawn: Posterior) -> Array:
        """(keys, draws, samples), in a building that stands."""
        model = self.model
        im = (im[:1] if np.ptp(im) == 0 else im) * self.im_factor
        first = normals[:, 0]
        rest = self.root[:, 1:] @ normals[:, 1:].T
        if model.limit is not None and not model.is_separate:
            room = (np.log(model.limit) - model.location(im, drawn)) / model.scatter(im, drawn)
            first = ndtri_exp(log_ndtr(first) + log_ndtr(room))
        logs = []
        for at, unit in zip(self.columns, self.log_units, strict=True):
            error = self.root[at, 0] * first + rest[at]
            logs.append(model.location(im, drawn, at) + unit + model.scatter(im, drawn, at) * error)
        return np.array(logs)
