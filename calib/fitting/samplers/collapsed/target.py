"""The importance weight of a proposal, and the group effects that go with it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.fitting.samplers.collapsed import truncation
from calib.fitting.samplers.collapsed.coordinates import Coordinates
from calib.fitting.samplers.collapsed.hierarchy import SPECIMEN
from calib.fitting.samplers.collapsed.linear_model import Conditional, LinearModel
from calib.fitting.samplers.collapsed.quadrature import Quadrature, Rule
from calib.models.posterior import Posterior
from calib.parallel import run_chunks, stream

_CHUNK_WORK = 1_500_000


class Weighted(NamedTuple):
    phi: Array
    log_weight: Array  # but for the density of the point's own proposal
    log_likelihood: Array


@dataclass(frozen=True)
class Target:
    model: LinearModel
    coordinates: Coordinates
    rule: Rule
    normal: Array | None = None  # of the constraint
    tails: float = 20.0  # with bounds, the coefficients are proposed from a Student t of this many degrees

    @cached_property
    def quadrature(self) -> Quadrature:
        return Quadrature(self.model, self.rule)

    @property
    def work(self) -> int:
        """Of one proposal; a unit is a few nanoseconds."""
        model, problem = self.model, self.model.problem
        shared = (
            problem.is_linear
            and problem.scales == 1
            and not problem.equation.scatter_terms
            and problem.specimen is None
        )
        levels = model.hierarchy.inner.matrix.shape[0] if model.hierarchy.inner else 0
        rows = levels + (0 if shared else 2 * len(problem.weight))
        steps = sum(map(len, problem.constraint.steps)) if problem.constraint else 0
        return (rows + 10 * model.size) * (model.size + 2) + self.quadrature.work + 10 * steps + 100

    def parameters(self, points: Array) -> tuple[Posterior, Array]:
        return self.coordinates.parameters(self.model.problem, points)

    def centred(self, point: Array, steps: int) -> "Target":
        """With the stand-ins and the constraint's normal that suit this point."""
        model = self.model
        normal = self.normal
        drawn = self.parameters(point[None])[0]
        bounded = not model.problem.exact.all()
        with np.errstate(all="ignore"):
            for _ in range(steps if bounded else int(model.problem.constraint is not None)):
                state = model.given(drawn)
                if not np.isfinite(state.log_evidence).all():
                    break
                phi, normal = (
                    truncation.nearest_allowed(model, state) if model.problem.constraint else (state.mean, None)
                )
                model = model.refitted(state, phi) if bounded else model
        return replace(self, model=model, normal=normal)

    def _chunks(self, points: Array) -> list[slice]:
        size = int(np.clip(_CHUNK_WORK // self.work, 8, 1000))
        return [slice(start, start + size) for start in range(0, len(points), size)]

    def weigh(self, points: Array, rng: np.random.Generator) -> Weighted:
        found = run_chunks(_weigh, (self, points, int(rng.integers(2**62))), self._chunks(points))
        return Weighted(*map(np.concatenate, zip(*found, strict=True)))

    def posterior(self, points: Array, phi: Array) -> Posterior:
        return replace(self.parameters(points)[0], theta=self.model.theta(phi))

    def effects(self, points: Array, phi: Array, rng: np.random.Generator) -> Array:
        """(draws, the levels of one group after those of another)."""
        shared = (self, points, phi, int(rng.integers(2**62)))
        return np.concatenate(list(run_chunks(_effects, shared, self._chunks(points))))

    def quadrature_error(self, points: Array, phi: Array, finer: Rule) -> float:
        """The deviation, over these draws, of the change in their log weights under a finer rule."""
        with np.errstate(all="ignore"):
            state = self.model.given(self.parameters(points)[0])
            own = Quadrature(self.model, self.rule).integrand(state, phi).log_ratio
            other = Quadrature(self.model, finer).integrand(state, phi).log_ratio
        return float(np.std(own - other))

    def scores(self, state: Conditional, rng: np.random.Generator) -> tuple[Array, Array]:
        """Standard scores of the coefficients, and the log of their true density over the proposal's."""
        z = rng.standard_normal(state.mean.shape)
        line = None
        log_ratio = np.zeros(len(state.mean))
        if self.normal is not None:
            line = np.einsum("bij,i->bj", state.root, self.normal)
            line /= np.linalg.norm(line, axis=1, keepdims=True)
            z -= (z * line).sum(axis=1, keepdims=True) * line
        if not self.model.problem.exact.all():
            size = z.shape[1] - (line is not None)
            dof = self.tails * (1 + size / 10)
            z /= np.sqrt(rng.chisquare(dof, (len(z), 1)) / dof)
            squares = (z**2).sum(axis=1)
            log_ratio = 0.5 * ((dof + size) * np.log1p(squares / dof) - squares)
        if line is None:
            return z, log_ratio
        z, log_p = truncation.constrained(self.model, state, line, z, rng)
        return z, log_ratio + log_p


def _weigh(shared: tuple[Target, Array, int], chunk: slice) -> Weighted:
    target, points, seed = shared
    with np.errstate(all="ignore"):
        drawn, log_prior = target.parameters(points[chunk])
        state = target.model.given(drawn)
        z, log_ratio = target.scores(state, stream(seed, chunk.start))
        phi = state.mean + np.einsum("bij,bj->bi", state.root, z)
        correction = target.quadrature.integrand(state, phi).log_ratio
        log_weight = log_prior + state.log_evidence + log_ratio + correction
        log_likelihood = state.log_likelihood - 0.5 * (z[:, target.model.crossed :] ** 2).sum(axis=1) + correction
    return Weighted(phi, np.where(np.isfinite(log_weight), log_weight, -np.inf), log_likelihood)


def _effects(shared: tuple[Target, Array, Array, int], chunk: slice) -> Array:
    (target, points, phi, seed), found = shared, {}
    model, hierarchy = target.model, target.model.hierarchy
    with np.errstate(all="ignore"):
        state = model.given(target.parameters(points[chunk])[0])
        drawn = target.quadrature.draw_effects(state, phi[chunk], stream(seed, chunk.start))
    for tier, own in zip((hierarchy.outer, hierarchy.inner), drawn, strict=True):
        if tier and tier.group != SPECIMEN:
            found[tier.group] = own.T
    found |= {group: phi[chunk, : model.crossed][:, hierarchy.of_indicator == group] for group in hierarchy.crossed}
    return np.hstack([found[group] for group in sorted(found)], dtype=np.float32)
