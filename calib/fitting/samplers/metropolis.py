"""Independence Metropolis from a Student t at the mode (Tierney 1994), all proposals evaluated as one array.

It works in (γ, log σ), with γ the departure of θ from its mode divided by σ. That takes out the
funnel between θ and σ that few specimens give.
"""

from collections.abc import Iterator

import numpy as np

from calib.arrays import Array, triangular_factor
from calib.fitting.posterior.likelihood import Evaluator
from calib.fitting.posterior.mode import Mode
from calib.fitting.posterior.priors import Prior
from calib.fitting.samplers.sample import CHAINS, Sample, diagnose
from calib.models.posterior import Posterior
from calib.parallel import run_chunks

WARM_UP = 25


def attempts(mode: Mode, prior: Prior, draws: int, rng: np.random.Generator) -> Iterator[Sample]:
    """Each later attempt refits the proposal to the one before, with heavier tails and longer chains."""
    evaluate = mode.stack.evaluator()
    size = len(mode.origin)
    centre, root = mode.point, mode.root
    for dof, thinning in ((5 + len(centre), 1), (5, 4), (3, 16)):
        length = WARM_UP + thinning * draws // CHAINS
        standard = rng.standard_normal((CHAINS * length, len(centre)))
        standard /= np.sqrt(rng.chisquare(dof, (len(standard), 1)) / dof)
        points = centre + standard @ root.T
        # Proposals this far out have no weight, and would overflow.
        t = np.clip(points[:, size:], mode.log_sigma - 40, mode.log_sigma + 40)
        stretch = (t - mode.log_sigma).mean(axis=1)
        phi = mode.point[:size] + (points[:, :size] - mode.point[:size]) * np.exp(stretch)[:, None]
        log_weight = _log_likelihood(evaluate, phi, t) + prior.log_density(t) + size * stretch
        log_weight += 0.5 * (dof + len(centre)) * np.log1p((standard**2).sum(axis=1) / dof)
        log_weight = np.nan_to_num(log_weight, nan=-1e300, neginf=-1e300)

        visited = walk(log_weight, length, rng).reshape(CHAINS, length)
        kept = visited[:, WARM_UP::thinning].ravel()
        theta = mode.origin + phi[kept] @ mode.basis.T
        posterior = Posterior(theta, np.exp(t[kept]), np.empty((len(kept), 0)))
        acceptance = float((np.diff(visited) != 0).mean())
        yield Sample("metropolis", posterior, diagnose(posterior) | {"acceptance": acceptance})

        weight = np.exp(log_weight - log_weight.max())
        if weight.sum() ** 2 > 10 * len(centre) * (weight**2).sum():
            centre = weight @ points / weight.sum()
            root = triangular_factor((points - centre) * np.sqrt(weight / weight.sum())[:, None]).T


def _evaluate(evaluate: Evaluator, chunk: tuple[Array, Array]) -> Array:
    with np.errstate(all="ignore"):
        return evaluate(*chunk)


def _log_likelihood(evaluate: Evaluator, phi: Array, t: Array) -> Array:
    bounds = len(evaluate.stack.value) - evaluate.stack.exact.stop
    step = max(100_000 // max(bounds, 1), 1)
    parts = [slice(start, start + step) for start in range(0, len(t), step)]
    chunks = [(phi[part], t[part]) for part in parts]
    return np.concatenate(list(run_chunks(_evaluate, evaluate, chunks)))


def walk(log_weight: Array, length: int, rng: np.random.Generator) -> Array:
    """The proposal that each chain holds at each step."""
    weights = log_weight.tolist()
    hurdles = (log_weight + rng.exponential(size=len(log_weight))).tolist()
    held, visited = 0, []
    for step, hurdle in enumerate(hurdles):
        if hurdle >= weights[held] or step % length == 0:
            held = step
        visited.append(held)
    return np.array(visited)
