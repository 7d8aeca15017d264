"""What every sampler returns, and the diagnostics that judge it."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.models.posterior import Posterior
from calib.models.statistics import summarise
from calib.parallel import run_chunks
from calib.results.fit import Diagnostics, Statistics

CHAINS = 4
# Vehtari et al. (2021).
RHAT_LIMIT, ESS_LIMIT = 1.01, 400
DIVERGENT_SHARE = 0.001
PARETO_LIMIT = 0.7  # Vehtari et al. (2017)


@dataclass(frozen=True)
class Sample:
    sampler: str
    posterior: Posterior
    diagnostics: Diagnostics
    effects: Array | None = None  # (draws, levels of all groups)
    closed_form: list[Statistics] = field(default_factory=list)
    closed_correlation: Array | None = None
    log_likelihood: float | None = None  # its posterior mean, as a density of y with the effects integrated out

    @property
    def converged(self) -> bool:
        return bool(self.diagnostics["converged"])

    def summaries(self) -> list[Statistics]:
        return self.closed_form or [summarise(draws) for draws in self.posterior.matrix().T]

    def correlation(self) -> Array:
        if self.closed_correlation is not None:
            return self.closed_correlation
        return np.atleast_2d(np.corrcoef(self.posterior.matrix().T))

    def variation(self) -> Array:
        """The coefficient of variation of each θ."""
        theta = self.posterior.theta
        if self.closed_form:
            return np.array([s["cov"] or np.inf for s in self.closed_form[: theta.shape[1]]])
        return theta.std(axis=0, ddof=1) / np.abs(theta.mean(axis=0))

    def model_error(self) -> float:
        """The mean of σ, with the group deviations added in quadrature."""
        if self.closed_form:
            return float(self.closed_form[-1]["mean"] or 0)
        states = range(self.posterior.sigma.shape[1])
        return float(np.mean([self.posterior.scatter(state) for state in states]))


def pareto_tail(log_weights: Array) -> float | None:
    """The shape k of the weights' upper tail, if one can be fitted."""
    from arviz_stats.base import array_stats

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            return float(array_stats.psislw(-log_weights)[1])  # it takes log likelihoods, whose inverses are weights
        except ValueError:
            return None


def _diagnose(arviz: Any, chains: Array) -> tuple[float, float]:
    with np.errstate(all="ignore"):
        return np.max(arviz.rhat(chains)), np.min(
            [arviz.ess(chains), arviz.ess(chains, method="tail", prob=(0.05, 0.95))]
        )


def diagnose(posterior: Posterior, divergences: int = 0) -> Diagnostics:
    """The worst rank-normalised R-hat and bulk or tail effective sample size over all parameters."""
    from arviz_stats.base import array_stats

    chains = posterior.matrix().T.reshape(-1, posterior.chains, len(posterior) // posterior.chains)
    chunks = np.array_split(chains, min(len(chains), 4))
    found = np.array(list(run_chunks(_diagnose, array_stats, chunks)))
    rhat = found[:, 0].max()
    ess = found[:, 1].min()
    # A chain that never moves leaves both undefined.
    rhat = float(np.nan_to_num(rhat, nan=99.0, posinf=99.0))
    ess = float(np.nan_to_num(ess))
    converged = rhat <= RHAT_LIMIT and ess >= ESS_LIMIT and divergences <= DIVERGENT_SHARE * len(posterior)
    return {"rhat": rhat, "ess": ess, "divergences": divergences, "converged": converged}
