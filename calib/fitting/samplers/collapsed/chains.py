"""Metropolis chains from an adapted proposal, and the rougher importance sample that is enough to compare terms."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calib.fitting.samplers.collapsed.proposal import Batch, Proposal
from calib.fitting.samplers.metropolis import WARM_UP, walk
from calib.fitting.samplers.sample import CHAINS, PARETO_LIMIT, Sample, diagnose, pareto_tail

_ROUGH_WORK = 6e6  # of a whole rough sample


def _rough_batch(proposal: Proposal, rng: np.random.Generator) -> Batch:
    return proposal.draw(int(np.clip(_ROUGH_WORK // proposal.target.work, 400, 3000)), rng, stratified=True)


def _suited(proposal: Proposal, rng: np.random.Generator) -> tuple[Proposal, Batch]:
    """A proposal from another set of terms may need adapting again."""
    batch = _rough_batch(proposal, rng)
    if batch.effective() < 0.25 * len(batch.points):
        proposal = proposal.refitted(batch).adapted(rng)
        batch = _rough_batch(proposal, rng)
    return proposal, batch


def rough(proposal: Proposal, rng: np.random.Generator) -> tuple[Sample | None, Proposal]:
    """None if the weights are too uneven to rely on."""
    proposal, batch = _suited(proposal, rng)
    if batch.effective() < 100 or not proposal.accurate:
        return None, proposal
    chosen = batch.resampled(2 * len(batch.points))
    sample = Sample(
        "metropolis",
        proposal.target.posterior(batch.points[chosen], batch.phi[chosen]),
        {"rhat": 1.0, "ess": batch.effective(), "divergences": 0, "converged": True},
        log_likelihood=float(batch.log_likelihood[chosen].mean()),
    )
    return sample, proposal.refitted(batch)


def attempts(
    proposal: Proposal, draws: int, rng: np.random.Generator, with_effects: bool, precise: bool
) -> Iterator[Sample]:
    """Each later attempt refits the proposal to the one before, with heavier tails and longer chains.

    `precise` thins until the draws are nearly independent, which costs time and no room in the saved file.
    """
    proposal, batch = _suited(proposal, rng)
    proposal = proposal.refitted(batch).checked(batch)
    first = 1
    if proposal.is_cheap and precise:
        first = 4
    elif proposal.is_cheap and draws <= 8000:
        first = 2
    for dof, tails, thinning in ((6, 20, first), (4, 8, min(4 * first, 8)), (3, 4, 16)):
        target = replace(proposal.target, tails=tails)
        length = WARM_UP + thinning * draws // CHAINS
        batch = replace(proposal, target=target, dof=dof).draw(CHAINS * length, rng)
        if not batch.effective():
            return
        visited = walk(np.maximum(batch.log_weight, -1e300), length, rng).reshape(CHAINS, length)
        kept = visited[:, WARM_UP::thinning].ravel()
        # A chain that has found no allowed point yet borrows the best, and its diagnostics fail.
        kept = np.where(np.isfinite(batch.log_weight[kept]), kept, np.argmax(batch.log_weight))
        posterior = target.posterior(batch.points[kept], batch.phi[kept])
        diagnostics = diagnose(posterior) | {"acceptance": float((np.diff(visited) != 0).mean())}
        diagnostics["converged"] &= proposal.accurate and not _has_a_wild_tail(batch)
        effects = None
        if with_effects and posterior.tau.shape[1]:
            distinct, back = np.unique(kept, return_inverse=True)
            effects = target.effects(batch.points[distinct], batch.phi[distinct], rng)[back]
        yield Sample("metropolis", posterior, diagnostics, effects)
        if not proposal.accurate:
            return
        proposal = proposal.refitted(batch).checked(batch)


def _has_a_wild_tail(batch: Batch) -> bool:
    """Then part of the posterior may lie where the proposal hardly goes, which the chains cannot show."""
    if batch.weights().max() < 0.005:
        return False
    shape = pareto_tail(batch.log_weight[np.isfinite(batch.log_weight)]) or 0
    return shape > PARETO_LIMIT and len(batch.points) > 2000
