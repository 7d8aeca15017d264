"""A Student t proposal, refitted to its own tempered importance weights until it covers the posterior."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri, ndtr

from calib.arrays import Array, latin_normals, triangular_factor
from calib.fitting.posterior.mode import Mode
from calib.fitting.posterior.problem import Problem
from calib.fitting.samplers.collapsed.coordinates import Coordinates
from calib.fitting.samplers.collapsed.hierarchy import Hierarchy
from calib.fitting.samplers.collapsed.linear_model import LinearModel
from calib.fitting.samplers.collapsed.quadrature import Rule
from calib.fitting.samplers.collapsed.sites import Sites
from calib.fitting.samplers.collapsed.target import Target

_EFFECTIVE_SHARE, _MOST_ROUNDS = 0.3, 40
_CHEAP_WORK = 2e4
# An error of the quadrature that moves log weights by this much moves no mean by more than so many deviations.
_QUADRATURE_ERROR = 0.02
_NESTED_NODES = ((5, 5), (9, 9), (13, 17), (19, 31), (25, 61), (31, 121))


@dataclass(frozen=True)
class Batch:
    points: Array
    phi: Array
    log_weight: Array
    log_likelihood: Array

    def weights(self, temperature: float = 1.0) -> Array:
        top = self.log_weight.max()
        if top == -np.inf:
            return np.zeros(len(self.points))
        weights = np.exp(temperature * (self.log_weight - top))
        return np.asarray(weights / weights.sum())

    def effective(self, temperature: float = 1.0) -> float:
        squares = float((self.weights(temperature) ** 2).sum())
        return 1 / squares if squares else 0.0

    def resampled(self, count: int) -> Array:
        """Evenly through the cumulative weight."""
        return np.searchsorted(np.cumsum(self.weights())[:-1], (np.arange(count) + 0.5) / count)


@dataclass(frozen=True)
class Proposal:
    target: Target
    centre: Array
    root: Array  # of the posterior's covariance, as far as it is known
    dof: float = 6.0
    accurate: bool = True  # whether the quadrature is

    @classmethod
    def first(cls, problem: Problem, mode: Mode) -> "Proposal":
        """`mode` is of the fit that has only θ and σ."""
        coordinates = Coordinates(mode.log_sigma)
        centre = coordinates.start(problem)
        low, high = (
            (side.value - side.x @ mode.theta) / np.exp(mode.log_sigma)[side.scale]
            for side in (problem.lower, problem.upper)
        )
        sites = Sites.matching(low, high, np.zeros(len(low)), problem.exact)
        model = LinearModel(problem, Hierarchy.of(problem), sites, mode.theta, mode.basis)
        target = Target(model, coordinates, _rules(model)[0]).centred(centre, 6)
        return cls(target, centre, np.eye(len(centre)))

    def moved_to(self, problem: Problem, mode: Mode) -> "Proposal | None":
        """For the same rows with other terms, unless that changes the parameters that are proposed."""
        before, after = self.target.model.problem.equation, problem.equation
        if (before.constants, before.power) != (after.constants, after.power) or not self.accurate:
            return None
        model = replace(self.target.model, problem=problem, origin=mode.theta, basis=mode.basis)
        return replace(self, target=replace(self.target, model=model).centred(self.centre, 3))

    def draw(self, count: int, rng: np.random.Generator, stratified: bool = False) -> Batch:
        size = len(self.centre)
        dof = self.dof
        if stratified:
            normals = latin_normals(rng, (size + 1, count))
            standard = (normals[1:] / np.sqrt(chdtri(dof, ndtr(normals[0])) / dof)).T
        else:
            standard = rng.standard_normal((count, size)) / np.sqrt(rng.chisquare(dof, (count, 1)) / dof)
        points = self.centre + standard @ self.root.T * (0.9 if dof > 4 else 1.1)
        found = self.target.weigh(points, rng)
        log_proposal = -0.5 * (dof + size) * np.log1p((standard**2).sum(axis=1) / dof)
        log_weight = found.log_weight - log_proposal
        return Batch(points, found.phi, log_weight, found.log_likelihood)

    def refitted(self, batch: Batch) -> "Proposal":
        """To the weights raised to the power that leaves enough of them effective (Cappé et al. 2008)."""
        usable = int(np.isfinite(batch.log_weight).sum())
        size = len(self.centre)
        if usable <= 2 * size:
            return replace(self, root=1.2 * self.root)
        temperature = 1.0
        wanted = min(_EFFECTIVE_SHARE * usable, 100 * size)
        while batch.effective(temperature) < wanted:
            temperature *= 0.7
        weights = batch.weights(temperature)
        centre = weights @ batch.points
        root = triangular_factor((batch.points - centre) * np.sqrt(weights)[:, None]).T
        return replace(self, target=self.target.centred(centre, 3), centre=centre, root=root)

    def adapted(self, rng: np.random.Generator) -> "Proposal":
        proposal = self
        count = (80 if self.is_cheap else 40) * max(len(self.centre), 3)
        still = 0
        for _ in range(_MOST_ROUNDS):
            batch = proposal.draw(count, rng, stratified=True)
            before = proposal
            proposal = proposal.refitted(batch)
            moved = np.linalg.lstsq(before.root, np.column_stack([proposal.centre - before.centre, proposal.root]))[0]
            shift = np.abs(moved[:, 0]).max()
            stretch = np.abs(np.linalg.norm(moved[:, 1:], axis=1) - 1).max()
            if shift < 0.4 and stretch < 0.25:
                still += 1
            if batch.effective() >= _EFFECTIVE_SHARE * count or still == 3:
                break
        return proposal.checked(batch)

    @property
    def is_cheap(self) -> bool:
        return self.target.work < _CHEAP_WORK

    def checked(self, batch: Batch) -> "Proposal":
        """With the coarsest quadrature that a finer one confirms on these draws."""
        target = self.target
        chosen = batch.resampled(16)
        if target.model.problem.exact.all() or not target.model.hierarchy.inner or not batch.effective():
            return self
        rules = _rules(target.model)
        for at in range(len(rules) - 1):
            target = replace(target, rule=rules[at])
            finer = rules[at + 1]
            if target.quadrature_error(batch.points[chosen], batch.phi[chosen], finer) < _QUADRATURE_ERROR:
                return replace(self, target=target)
        return replace(self, target=target, accurate=False)


def _rules(model: LinearModel) -> list[Rule]:
    if not model.hierarchy.inner:
        return [Rule(1, 1)]
    # A row's error of look-up is multiplied by its weight.
    tabulated = bool(model.problem.weight.max() <= 20)
    return [Rule(outer if model.hierarchy.outer else 1, inner, tabulated) for outer, inner in _NESTED_NODES]
