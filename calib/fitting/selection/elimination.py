"""Stepwise elimination by posterior coefficient of variation (Gardoni et al. 2002).

The paper stops by σ alone. With many rows a certain effect hardly moves σ, so such a term is never dropped. With passes
and failures β can fall when a real term goes, so there the likelihood stands for σ.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtrc, ndtr

from calib import progress
from calib.arrays import Array
from calib.fitting.posterior.likelihood import Likelihood
from calib.fitting.posterior.mode import find_mode
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers import NothingAllowed, Sample, Sampler
from calib.results.fit import Averaging, EliminationStep, StopRule


@dataclass(frozen=True)
class Selection:
    problem: Problem
    sample: Sample
    dropped: list[str]
    path: list[EliminationStep]
    averaged: Averaging = field(
        default_factory=lambda: Averaging()
    )  # for the summary, where sets of terms are averaged


def _variation(problem: Problem, sample: Sample) -> dict[str, float]:
    """Each term's coefficient of variation."""
    found, posterior = {}, sample.posterior
    of_each = sample.variation()
    if problem.equation.constants:
        # θ alone may be vague because it trades off against a constant. What counts is the size of the whole term.
        few = posterior.thinned(max(200, 1_000_000 // len(problem.weight)))
        for at, values in problem.varying(few).items():
            size: Array = few.theta[:, at] * (values.std(axis=0) if len(values) > 1 else values[0])
            of_each[at] = size.std(ddof=1) / abs(size.mean())
    for term, columns in problem.terms.items():
        found[term] = float(of_each[columns[0]])
        if len(columns) > 1:
            # √(levels / Wald's statistic) is the c.o.v. for one coefficient, and the same whichever level is first.
            mean = posterior.theta[:, columns].mean(axis=0)
            covariance = np.cov(posterior.theta[:, columns].T)
            found[term] = float(np.sqrt(len(columns) / (mean @ np.linalg.solve(covariance, mean))))
    return found


def _model_error(problem: Problem, sample: Sample) -> float:
    """A factor's constants change the scale of σ from step to step, so it is that of T(y) at the mean factor."""
    if not problem.equation.factor:
        return sample.model_error()
    few = sample.posterior.thinned(max(400, 2_000_000 // len(problem.weight)))
    return float(np.mean(few.scatter() * np.exp(problem.mean_log_stretch(few))))


def step(problem: Problem, sample: Sample, dropped: str | None, accepted: bool) -> EliminationStep:
    return {
        "dropped": dropped,
        "model_error": _model_error(problem, sample),
        "cov": {term: min(cov, 1e12) for term, cov in _variation(problem, sample).items()},
        "accepted": accepted,
        "converged": sample.converged,
    }


@dataclass(frozen=True)
class Stopping:
    free: list[str]  # the terms that may go
    fewest: int  # that must stay
    tolerance: float
    keep_beyond: float

    def is_certain(self, cov: float, coefficients: int) -> bool:
        """By Wald's test, of the size that `keep_beyond` deviations have for one coefficient."""
        if np.isinf(self.keep_beyond):
            return False
        return bool(chdtrc(coefficients, coefficients / cov**2) <= 2 * ndtr(-self.keep_beyond))


def _log_likelihood(problem: Problem, sample: Sample) -> float | None:
    """Its posterior mean, up to a constant. That is about a half for each coefficient under its greatest."""
    if not problem.is_plain:
        return sample.log_likelihood
    likelihood = Likelihood.of(problem)
    mode = find_mode(likelihood, problem.prior, jacobian=False)
    at_mode = likelihood.evaluator()(mode.theta[None], mode.log_sigma[None])[0]
    greatest = at_mode + problem.prior.log_density(mode.log_sigma)
    return float(greatest - len(problem.names) / 2)


@dataclass
class _Errors:
    """The log of each step's model error. With exact values a ratio of two σ is exp(Δℓ/n), which serves without."""

    logs: list[float] = field(default_factory=list)
    _log_likelihood: float | None = None

    def add(self, problem: Problem, sample: Sample, expected_loss: float) -> float:
        """The rise over the lowest so far. `expected_loss` is Wald's Δℓ, for a sampler that gives none."""
        if problem.exact.any():
            self.logs.append(float(np.log(_model_error(problem, sample))))
        else:
            before = self._log_likelihood
            now = _log_likelihood(problem, sample)
            loss = expected_loss if before is None or now is None else before - now
            self.logs.append((self.logs[-1] if self.logs else 0.0) + loss / problem.weight.sum())
            self._log_likelihood = now
        return float(np.expm1(min(self.logs[-1] - min(self.logs), 50)))


def eliminate(problem: Problem, rule: Stopping, sampler: Sampler, whole: bool) -> tuple[Selection, Sampler]:
    """Drops terms until only certain ones are left, or the next step lifts the model error past the tolerance.

    With `whole`, the path goes on past that point, to show what each further step would cost. The sampler is returned
    as the chosen step left it.
    """
    path: list[EliminationStep] = []
    gone: list[str] = []
    stopped: StopRule | None = None
    errors = _Errors()
    expected_loss = 0.0
    with progress.task("Fitting", min(len(rule.free), len(problem.terms) - rule.fewest) + 1) as advance:
        sample = sampler.explore(problem)
        while True:
            advance()
            rise = errors.add(problem, sample, expected_loss)
            if not stopped and rise > rule.tolerance:
                stopped = "tolerance"
            if not stopped:
                chosen = Selection(problem, sample, list(gone), path)
                start = replace(sampler)
            path.append(step(problem, sample, gone[-1] if gone else None, not stopped))
            path[-1]["rise"], cov = rise, path[-1]["cov"]
            remaining = [term for term in rule.free if term not in gone]
            if not remaining or len(problem.terms) <= rule.fewest:
                break
            sizes = {term: len(columns) for term, columns in problem.terms.items()}
            uncertain = [term for term in remaining if not rule.is_certain(cov[term], sizes[term])]
            if not stopped and not uncertain:
                stopped = "keep_beyond"
            if stopped and not whole:
                break
            gone.append(term := max(uncertain or remaining, key=cov.__getitem__))
            expected_loss = sizes[term] * (cov[term] ** -2 - 1) / 2
            problem = problem.keeping([other for other in problem.terms if other != term])
            try:
                sample = sampler.explore(problem, not stopped)
            except NothingAllowed:  # without that term, the constraint cannot be met
                stopped = stopped or "constraint"
                break
    path[-1]["stopped_by"] = stopped or "no_term_left"
    return chosen, start
