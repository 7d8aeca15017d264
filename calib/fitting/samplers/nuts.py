"""The No-U-Turn Sampler (Hoffman and Gelman 2014), for group effects and whatever else defeats Metropolis.

Three changes of coordinates leave the posterior as it is and make it nearly a unit normal:
- θ is whitened at the mode of the model without groups, and divided by σ;
- θ is sheared by the part of the effects that the terms could mimic, so the two do not trade off;
- each effect is partly centred, by how much its own rows say (Papaspiliopoulos et al. 2007).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from calib.arrays import Array, triangular_factor
from calib.fitting.posterior.mode import Mode
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers.sample import CHAINS, Sample, diagnose
from calib.models.posterior import Posterior
from calib.parallel import stream


@dataclass(frozen=True)
class Coordinates:
    arguments: tuple[Array, ...]  # of `density.log_density`
    start: Array
    jitter: Array
    theta: Array  # at the origin
    basis: Array

    def initial_point(self, seed: int) -> Array:
        return self.start + self.jitter * stream(seed).uniform(-1, 1, len(self.start))


def attempts(problem: Problem, mode: Mode, draws: int, rng: np.random.Generator) -> Iterator[Sample]:
    """Each later attempt takes smaller steps and longer chains, centred by what the one before found."""
    from calib.fitting.samplers import backend

    members = _memberships(problem)
    sigma, tau = _rough_deviations(problem, mode, members)
    for accept, thinning, tune, centring in ((0.85, 1, 400, 1.0), (0.95, 2, 800, 1.0), (0.99, 4, 1500, 0.5)):
        coordinates = _coordinates(problem, mode, members, sigma, tau, centring)
        q, divergences = backend.run(
            coordinates.arguments,
            coordinates.initial_point,
            draws=thinning * draws // CHAINS,
            tune=tune,
            chains=CHAINS,
            seed=int(rng.integers(2**31)),
            target_accept=accept,
        )
        posterior, effects, all_tau = _parameters(coordinates, q[:, ::thinning].reshape(draws, -1))
        diagnostics = diagnose(posterior, -(-divergences // thinning))
        yield Sample("nuts", posterior, diagnostics, effects[:, : problem.level_counts.sum()])
        sigma, tau = np.median(posterior.sigma, axis=0), np.median(all_tau, axis=0)


def _memberships(problem: Problem) -> Array:
    """Each interval's level in each group and, last, its specimen; −1 for none."""
    return problem.levels if problem.specimen is None else np.column_stack([problem.levels, problem.specimen])


def _rough_deviations(problem: Problem, mode: Mode, members: Array) -> tuple[Array, Array]:
    """σ and each τ from the spread of the levels' mean residuals, coarsest group first."""
    sigma = np.exp(mode.log_sigma)
    if not members.size:
        return sigma, np.empty(0)
    ends = [np.clip(side.scores(mode.theta, sigma), -6, 6) for side in (problem.lower, problem.upper)]
    residual = np.where(ends[1] - ends[0] < 3, 0.5 * (ends[0] + ends[1]), np.clip(0, ends[0] + 0.5, ends[1] - 0.5))
    shares = np.zeros(members.shape[1])
    total = np.average(residual**2, weights=problem.weight) or 1.0
    for group in np.argsort(members.max(axis=0, initial=0)):
        has = members[:, group] >= 0
        level, weight = members[has, group], problem.weight[has]
        count = np.maximum(np.bincount(level, weight), 1e-9)
        mean = np.bincount(level, weight * residual[has]) / count
        residual[has] -= mean[level]
        within = weight @ residual[has] ** 2 / max(weight.sum() - len(count), 1)
        shares[group] = max(np.mean(mean**2 - within / np.maximum(count, 1)) / total, 0.05)
    shares /= max(1.0, shares.sum() / 0.98)
    return sigma * np.sqrt(1 - shares[: problem.levels.shape[1]].sum()), sigma.mean() * np.sqrt(shares)


def _coordinates(
    problem: Problem, mode: Mode, members: Array, sigma: Array, tau: Array, centring: float
) -> Coordinates:
    stack, prior = mode.stack, problem.prior
    terms, groups, linked = len(mode.origin), problem.levels.shape[1], int(problem.specimen is not None)
    counts = members.max(axis=0, initial=-1) + 1
    level_group = np.repeat(np.arange(len(counts)), counts)
    own = np.vstack([members, np.full(members.shape[1], -1)])[stack.interval]
    level = np.where(own >= 0, own + np.cumsum(counts) - counts, -1)

    shear, size, information = np.zeros((counts.sum(), terms)), np.zeros(counts.sum()), np.zeros(counts.sum())
    # A bound says less than a value does.
    worth = stack.weight * np.where(np.arange(len(level)) < stack.exact.stop, 1.0, 0.4)
    for column in level.T:
        has = column >= 0
        np.add.at(shear, column[has], (stack.x * (stack.weight * stack.sign)[:, None])[has])
        np.add.at(size, column[has], stack.weight[has])
        np.add.at(information, column[has], worth[has])
    information *= np.clip(1 - (shear**2).sum(axis=1) / np.maximum(size, 1e-9), 0, 1)
    share = float(np.clip((tau[groups] / sigma[0]) ** 2, 0.05, 0.999)) if linked else 0.0
    signal = information * tau[level_group] ** 2 / (sigma.mean() ** 2 * (1 - share))
    # With few levels τ is vague, and a centred effect would form a funnel with it.
    centred = centring * signal / (1 + signal) * np.clip(counts[level_group] / 8, 0, 1)

    root = triangular_factor(mode.root[:terms].T).T
    rows = [stack.value - stack.x @ mode.point[:terms], stack.weight, stack.sign, *(stack.x @ root).T]
    index = [stack.scale, level[:, groups] if linked else np.full(len(level), -1), *level[:, :groups].T]
    levels = [1 - centred, centred * np.log(tau[level_group]), *np.linalg.solve(root, shear.T)]
    scales = [
        prior.dof,
        prior.squares,
        prior.centre,
        prior.precision,
        np.log(sigma),
        0 * sigma + prior.tau_scale,
    ]
    sizes = [terms, groups, linked, stack.exact.stop, stack.single.stop]
    start = np.r_[np.zeros(terms), np.log(sigma), np.log(tau[:groups]), [logit(share)] * linked, 0 * centred]
    sigma_error = np.minimum(np.linalg.norm(mode.root[terms:], axis=1), 0.3)
    jitter = np.r_[np.ones(terms), sigma_error, np.full(len(tau), 0.5), 0.5 + 0 * centred]
    arguments = tuple(np.array(part) for part in (sizes, rows, index, levels, level_group, scales))
    return Coordinates(arguments, start, jitter, mode.theta, mode.basis @ root)


def _parameters(coordinates: Coordinates, q: Array) -> tuple[Posterior, Array, Array]:
    """Back from the sampler's coordinates: the posterior, the effects, and every τ."""
    (terms, groups, linked, *_), _, _, levels, level_group, scales = coordinates.arguments
    gamma, t, log_tau, raw = np.split(q.copy(), np.cumsum([terms, scales.shape[1], groups + linked]), axis=1)
    share = expit(log_tau[:, groups]) if linked else None
    if share is not None:
        log_tau[:, groups] = t[:, 0] + 0.5 * np.log(share)
    effects = raw * np.exp(levels[1] + levels[0] * log_tau[:, level_group])
    phi = np.exp((t - scales[4]).mean(axis=1, keepdims=True)) * gamma - effects @ levels[2:].T
    theta = coordinates.theta + phi @ coordinates.basis.T
    return Posterior(theta, np.exp(t), np.exp(log_tau[:, :groups]), share), effects, np.exp(log_tau)
