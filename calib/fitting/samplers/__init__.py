"""Samplers for one posterior, and the choice between them."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from calib.errors import InputError
from calib.fitting.posterior.likelihood import Likelihood
from calib.fitting.posterior.mode import Mode, find_mode
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers import exact, metropolis, nuts
from calib.fitting.samplers.collapsed import chains
from calib.fitting.samplers.collapsed.hierarchy import MOST_CROSSED_LEVELS, Hierarchy
from calib.fitting.samplers.collapsed.proposal import Proposal
from calib.fitting.samplers.sample import CHAINS, ESS_LIMIT, Sample
from calib.parallel import stream
from calib.tables import limits

__all__ = ["Sample", "Sampler"]


@dataclass
class Sampler:
    """For one set of rows. Each rough sample leaves its proposal for the next fit to start from."""

    name: str = "auto"
    seed: int = 0
    draws: int | None = None
    _proposal: Proposal | None = field(default=None, repr=False)

    def draw(self, problem: Problem, retry: bool = True, with_effects: bool = True) -> Sample:
        """With `retry`, a run that fails its diagnostics is followed by harder ones; the best is returned."""
        rng = stream(self.seed, *problem.names)
        draws = self.draws and CHAINS * -(-self.draws // CHAINS)
        if curve := exact.untested_curve(problem, draws or 4000, rng):
            return curve
        if self.name in ("auto", "exact") and exact.applies(problem):
            return exact.sample(problem, draws or 8000, rng)
        self._require_able(problem)
        mode = _mode(problem)
        tried = []
        for sample in self._attempts(problem, mode, draws, rng, with_effects):
            tried.append(sample)
            # A first proposal that fits poorly is worth refitting when that costs next to nothing.
            poor = (
                problem.is_plain
                and _is_cheap(mode)
                and len(tried) == 1
                and sample.diagnostics.get("acceptance", 1) < 0.7
            )
            if not retry or (sample.converged and not poor):
                return sample
        if not tried:
            raise _nothing_allowed(problem)
        return min(tried, key=lambda sample: (not sample.converged, sample.diagnostics["rhat"]))

    def explore(self, problem: Problem, retry: bool = True) -> Sample:
        """The quickest sample that is good enough to choose terms by. NUTS is kept for the chosen model."""
        quick = Sampler("auto" if self.name == "nuts" else self.name, self.seed, self.draws)
        sample = None if problem.is_plain else self.rough(problem)
        return sample or quick.draw(problem, retry, with_effects=False)

    def rough(self, problem: Problem) -> Sample | None:
        """An importance sample, or None where that fails."""
        self._require_able(problem)
        if not _collapses(problem):
            return None
        start = self._start(problem, _mode(problem), stream(self.seed, "start"))
        # All sets of terms meet the same random numbers, so that their differences have little noise.
        sample, self._proposal = chains.rough(start, stream(self.seed, "rough"))
        return sample

    def _start(self, problem: Problem, mode: Mode, rng: np.random.Generator) -> Proposal:
        moved = self._proposal and self._proposal.moved_to(problem, mode)
        return moved or Proposal.first(problem, mode).adapted(rng)

    def _require_able(self, problem: Problem) -> None:
        if self.name == "exact":
            raise InputError(
                "the sampler 'exact' needs exact values, a conjugate prior, and no parameter but the coefficients and "
                "sigma. Use 'auto'."
            )
        if self.name == "metropolis" and not _collapses(problem):
            raise InputError(
                f"the sampler 'metropolis' takes at most {MOST_CROSSED_LEVELS} levels in crossed groups. Use 'auto'."
            )
        if (self.draws or 4000) * problem.level_counts.sum() > limits.EFFECT_DRAWS:
            raise InputError(f"key 'draws': times the groups' levels, it is past the limit of {limits.EFFECT_DRAWS:,}.")

    def _attempts(
        self, problem: Problem, mode: Mode, draws: int | None, rng: np.random.Generator, with_effects: bool
    ) -> Iterator[Sample]:
        if self.name != "nuts" and problem.is_plain:
            usual = 8000 if _is_cheap(mode) else 4000
            yield from metropolis.attempts(mode, problem.prior, draws or usual, rng)
        elif self.name != "nuts" and _collapses(problem):
            proposal = self._start(problem, mode, rng)
            sample = None
            usual = _long_run(problem) or (8000 if proposal.is_cheap else 4000)
            is_long = 8000 < (draws or 0) <= 32_000
            for sample in chains.attempts(proposal, draws or usual, rng, with_effects, is_long):
                yield sample
            if sample is None:
                raise _nothing_allowed(problem)
        is_hopeless = draws is not None and draws <= ESS_LIMIT and _collapses(problem)
        # NUTS takes a minute to compile, and cannot make more effective draws than there are draws.
        if self.name == "nuts" or (self.name != "metropolis" and not is_hopeless):
            yield from nuts.attempts(problem, mode, draws or _long_run(problem) or 4000, rng)


def _mode(problem: Problem) -> Mode:
    mode = find_mode(Likelihood.of(problem), problem.prior)
    # Only the lognormal prior lets identical values get this far, and dozens of them overwhelm it.
    if problem.prior.precision.any() and mode.log_sigma.min() < np.log(1e-9):
        raise InputError("the rows show no scatter at all, so sigma cannot be found. Check them, or give a [prior].")
    return mode


def _is_cheap(mode: Mode) -> bool:
    return bool(len(mode.stack.value) - mode.stack.exact.stop < 3000)


def _collapses(problem: Problem) -> bool:
    return (
        problem.level_counts.sum() - problem.level_counts.max(initial=0) <= MOST_CROSSED_LEVELS
        or Hierarchy.of(problem).indicators.shape[1] <= MOST_CROSSED_LEVELS
    )


def _long_run(problem: Problem) -> int | None:
    """Under a log, expected damage holds exp(τ²/2), whose long tail needs many draws."""
    equation = problem.equation
    if equation.transform != "log" or equation.states or not problem.levels.shape[1]:
        return None
    for draws in (32_000, 16_000, 8000):
        if draws * len(problem.weight) <= 16e6:
            return draws
    return None


class NothingAllowed(InputError):
    """No parameters have a likelihood and a prior above zero."""


def _nothing_allowed(problem: Problem) -> NothingAllowed:
    if problem.constraint:
        names = " and ".join(f"'{own.name}'" for own in problem.constraint.steps)
        return NothingAllowed(
            f"no coefficients keep the median going one way in {names} over the whole range. Add a term that does "
            "go one way, such as the input itself, or leave the constraint out."
        )
    return NothingAllowed("the equation has no value for any of the constants that were tried. Check their priors.")
