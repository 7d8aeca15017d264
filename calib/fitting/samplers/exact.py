"""The conjugate posterior: Student t for θ and scaled inverse χ² for σ² (Box and Tiao 1973; Gardoni et al. 2002)."""

import numpy as np
from scipy.special import chdtri, stdtrit

from calib.arrays import latin_normals
from calib.fitting.posterior.likelihood import Likelihood
from calib.fitting.posterior.priors import mean_sigma_factor
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers.sample import CHAINS, Sample
from calib.models.posterior import Posterior
from calib.models.statistics import LEVELS, summary
from calib.results.fit import Diagnostics

_SHARE_SHAPE = 20.0  # of a beta distribution: the share varies by a fifth or so


def applies(problem: Problem) -> bool:
    return bool(problem.exact.all()) and problem.is_plain and not problem.prior.precision.any()


def untested_curve(problem: Problem, draws: int, rng: np.random.Generator) -> Sample | None:
    """A library's curve that no test has met, or None. One shift moves all its states.

    However a total β² is divided between σ² and the shift's variance, the predictive curve is exactly the library's.
    The shift's share has the mean that the curve's worth gives it.
    """
    curve = problem.prior.library
    if curve is None or len(problem.weight) or not problem.is_plain:
        return None
    if problem.prior.x.shape[1] > len(curve.log_median):
        return None
    share = rng.beta(_SHARE_SHAPE, _SHARE_SHAPE * curve.worth, (draws, 1))
    shift = np.sqrt(share) * latin_normals(rng, (1, draws)).T
    theta = curve.log_median + curve.beta * shift
    sigma = curve.beta * np.sqrt(1 - share)
    posterior = Posterior(theta, sigma, np.empty((draws, 0)), chains=CHAINS)
    return Sample("exact", posterior, _independent(draws))


def _independent(draws: int) -> Diagnostics:
    return {"rhat": 1.0, "ess": float(draws), "divergences": 0, "converged": True}


def sample(problem: Problem, draws: int, rng: np.random.Generator) -> Sample:
    stack, centre, basis = Likelihood.of(problem).whitened()
    size = len(centre)
    dof = float(stack.weight.sum() - size + problem.prior.dof[0])
    s = float(np.sqrt((stack.weight @ stack.value**2 + problem.prior.squares[0]) / dof))
    sigma = s * np.sqrt(dof / rng.chisquare(dof, (draws, 1)))
    theta = centre + sigma * (rng.standard_normal((draws, size)) @ basis.T)

    errors = np.linalg.norm(basis, axis=1)
    widening = np.sqrt(dof / (dof - 2))
    closed = [
        summary(mean, s * error * widening, mean + s * error * stdtrit(dof, LEVELS))
        for mean, error in zip(centre, errors, strict=True)
    ]
    factor = mean_sigma_factor(dof)
    deviation = s * np.sqrt(widening**2 - factor**2)
    quantiles = s * np.sqrt(dof / chdtri(dof, LEVELS))
    closed.append(summary(s * factor, deviation, quantiles))
    correlation = np.eye(size + 1)
    correlation[:size, :size] = (basis / errors[:, None]) @ (basis / errors[:, None]).T
    posterior = Posterior(theta, sigma, np.empty((draws, 0)), chains=CHAINS)
    return Sample("exact", posterior, _independent(draws), None, closed, correlation)
