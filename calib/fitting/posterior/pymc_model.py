"""Any calib model in PyMC. This is the definition that the fast samplers are tested against.

Two changes of coordinates leave the posterior as it is and spare NUTS its funnels: θ is whitened, divided by σ and
sheared by the part of the effects that the terms could mimic; and each effect is partly centred, by how much its own
rows say (Papaspiliopoulos et al. 2007).
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

import numpy as np

from calib.arrays import Array, triangular_factor
from calib.fitting.posterior.constraint import Constraint
from calib.fitting.posterior.mode import Mode
from calib.fitting.posterior.priors import constant_at
from calib.fitting.posterior.problem import READING_ERROR, Problem, Side
from calib.models.expressions import Node, evaluate, parse, walk
from calib.models.transforms import inverse_box_cox

# Without a C compiler, PyTensor warns on import of a slowness that numba spares us.
logging.getLogger("pytensor.configdefaults").setLevel(logging.ERROR)
import pymc as pm  # noqa: E402
import pytensor  # noqa: E402
import pytensor.tensor as pt  # noqa: E402

_OPERATIONS: dict[str, Any] = {
    **{"+": pt.add, "-": pt.sub, "*": pt.mul, "/": pt.true_div, "^": pt.pow, "minus": pt.neg},
    **{"<": pt.lt, "<=": pt.le, ">": pt.gt, ">=": pt.ge, "==": pt.eq, "!=": pt.neq},
    **{name: getattr(pt, name) for name in ("log", "log10", "exp", "sqrt", "abs", "sin", "cos", "tan", "tanh")},
    "ln": pt.log,
    "atan": pt.arctan,
    "not": lambda a: pt.eq(a, 0),
    "and": lambda a, b: pt.neq(a * b, 0),
    "or": lambda a, b: pt.neq(abs(a) + abs(b), 0),
    "min": lambda *values: reduce(pt.minimum, values),
    "max": lambda *values: reduce(pt.maximum, values),
    "if": lambda test, yes, no: pt.switch(pt.neq(test, 0), yes, no),
}
_TRANSFORMS: dict[str, Any] = {"none": lambda y: y, "log": pt.log, "sqrt": pt.sqrt, "logit": pm.math.logit}


@contextmanager
def without_c_compiler() -> Iterator[None]:
    """PyTensor would otherwise call one, if it finds it, for every constant that it folds."""
    with pytensor.config.change_flags(cxx=""):
        yield


class _Equation:
    """The equation on tensors."""

    def __init__(self, problem: Problem) -> None:
        self.equation, self.constants = problem.equation, {}
        for name in self.equation.constants:
            prior = problem.prior.constants[name]
            start = float(constant_at(prior, np.asarray(problem.prior.start[name])))
            if prior.median is not None:
                self.constants[name] = pm.LogNormal(name, np.log(prior.median), prior.beta, initval=start)
            elif prior.mean is not None:
                self.constants[name] = pm.Normal(name, prior.mean, prior.sd, initval=start)
            else:
                self.constants[name] = pm.Uniform(name, prior.lower, prior.upper, initval=start)
        self.reference = problem.reference
        self.power = pm.Uniform("lambda", 0, 1) if self.equation.fits_power else self.equation.power

    def _node(self, node: Node, columns: Mapping[str, Array]) -> Any:
        if not any(own[0] == "name" and own[1] in self.constants for own in walk(node)):
            with np.errstate(all="ignore"):
                return np.asarray(evaluate(node, columns), dtype=float)
        if node[0] == "name":
            return self.constants[node[1]]
        operands = [self._node(own, columns) for own in node[1:]]
        return pt.cast(_OPERATIONS[node[0]](*operands), "float64")

    def term(self, text: str, columns: Mapping[str, Array]) -> Any:
        return self._node(parse(text).tree, columns)

    def transformed(self, y: Any) -> Any:
        if self.equation.transform != "boxcox":
            return _TRANSFORMS[self.equation.transform](y)
        return _box_cox(y / self.equation.pivot, self.power)

    def offset(self, columns: Mapping[str, Array]) -> Any:
        text = self.equation.deterministic
        if text is not None and (self.equation.fits_power or self.equation.has_constant(text)):
            return self.transformed(self.term(text, columns))
        return self.equation.offset(columns, self.reference)

    def rescaling(self, columns: Mapping[str, Array]) -> tuple[Any, Any]:
        """As `Equation.rescaling`."""
        equation = self.equation
        if not equation.factor or not (equation.fits_power or equation.has_constant(equation.factor)):
            return equation.rescaling(columns, self.reference)
        factor = pt.as_tensor(self.term(equation.factor, columns))
        power = self.power if equation.fits_power else equation.factor_power
        return _box_cox(factor, power) if equation.transform in ("log", "boxcox") else 0.0, factor**power


def _box_cox(ratio: Any, power: Any) -> Any:
    # At zero, the plain formula has no gradient.
    power = pt.maximum(power, 1e-9)
    powered = pt.expm1(power * pt.log(pt.maximum(ratio, 1e-300)))
    return pt.switch(pt.gt(ratio, 0), powered, -1.0) / power


def build_model(problem: Problem, mode: Mode, levels: Mapping[str, Any]) -> Any:
    """`levels` names each group's levels. `mode` is of the fit that has only θ and σ, and only sets coordinates."""
    equation, prior = problem.equation, problem.prior
    coords: dict[str, Sequence[Any]] = {
        "term": problem.names,
        "state": equation.states if problem.scales > 1 else (),
        "group": list(levels),
        "scatter_term": list(equation.scatter_terms),
        **{f"level_{group}": list(names) for group, names in levels.items()},
    }
    with pm.Model(coords={name: values for name, values in coords.items() if len(values)}) as model:
        symbolic = _Equation(problem)
        log_sigma = mode.log_sigma + 0.3 * pm.Flat("sigma_raw", shape=problem.scales)
        pull = prior.precision * (log_sigma - prior.centre) ** 2
        squares = prior.squares * pt.exp(-2 * log_sigma)
        pm.Potential("sigma_prior", -(prior.dof * log_sigma + 0.5 * (squares + pull)).sum())
        sigma = pt.exp(log_sigma)
        if problem.scales > 1:
            pm.Deterministic("sigma", sigma, dims="state")
        else:
            pm.Deterministic("sigma", sigma[0])
        factor: Any = np.ones(len(problem.weight))
        if equation.scatter_terms:
            gamma = np.array(prior.gamma_scale) * pm.Normal("scatter_raw", dims="scatter_term")
            centred = np.column_stack([term(problem.columns) for term in equation.scatter_terms.values()])
            factor = pt.exp(pt.dot(centred, pm.Deterministic("scatter", gamma, dims="scatter_term")))
        sigmas = [sigma[side.scale] * factor for side in (problem.lower, problem.upper)]

        shift: Any = _group_effects(problem, mode, list(levels))
        if problem.specimen is not None:
            rho = pm.Uniform("state_correlation", 0, 1)
            linked = problem.specimen >= 0
            shared = _partly_centred("specimen_raw", problem, problem.specimen, pt.sqrt(rho), 0.7, 1.0)
            shift = shift + linked * sigmas[1] * shared[problem.specimen]
            own = pt.sqrt(sigmas[1] ** 2 * (1 - rho) + READING_ERROR**2)
            sigmas = [pt.switch(linked, own, other) for other in sigmas]

        terms = enumerate(equation.terms.values(), len(equation.states))
        changes = {
            at: symbolic.term(text, problem.columns) - problem.upper.x[:, at]
            for at, text in terms
            if equation.has_constant(text)
        }
        theta = _coefficients(problem, mode, symbolic, log_sigma, shift, changes)
        by_constants = sum(own * theta[at] for at, own in changes.items())
        shift = shift + symbolic.offset(problem.columns) + by_constants
        if len(prior.value):
            of_prior_rows = pm.Normal.dist(pt.dot(prior.x, theta), sigma[prior.scale])
            pm.Potential("theta_prior", pm.logp(of_prior_rows, prior.value).sum())
        means = [pt.dot(side.x, theta) + shift for side in (problem.lower, problem.upper)]
        if equation.factor:
            lift, stretch = symbolic.rescaling(problem.columns)
            means = [lift + stretch * own for own in means]
            sigmas = [stretch * own for own in sigmas]
            if not len(prior.value):  # θ is flat in the scale that T(y / f) has
                share = problem.weight / problem.weight.sum()
                pm.Potential("factor_scale", len(problem.names) * (share * pt.log(stretch)).sum())
        _observe(problem, symbolic, means, sigmas)
    return model


def _partly_centred(
    name: str, problem: Problem, level: Array, tau: Any, typical_tau: float, typical_sigma: float
) -> Any:
    member = level >= 0
    # A bound says less than a value does. With few levels τ is vague, and a centred effect would form a funnel with it.
    information = np.bincount(level[member], (problem.weight * np.where(problem.exact, 1.0, 0.4))[member])
    signal = information * (typical_tau / typical_sigma) ** 2
    centred = signal / (1 + signal) * min(len(information) / 8, 1)
    deviation = (tau / typical_tau) ** centred
    return pm.Normal(name, 0, deviation, shape=len(information)) * tau / deviation


def _group_effects(problem: Problem, mode: Mode, groups: list[str]) -> Any:
    """Their sum for each interval."""
    total = pt.zeros(len(problem.weight))
    if not groups:
        return total
    sigma, taus = _rough_deviations(problem, mode)
    tau = pm.HalfNormal("tau", problem.prior.tau_scale, dims="group", initval=taus)
    for at, (group, level) in enumerate(zip(groups, problem.levels.T, strict=True)):
        effects = _partly_centred(f"effect_{group}_raw", problem, level, tau[at], taus[at], sigma)
        total = total + pm.Deterministic(f"effect_{group}", effects, dims=f"level_{group}")[level]
    return total


def _rough_deviations(problem: Problem, mode: Mode) -> tuple[float, Array]:
    """σ and each τ from the spread of the levels' mean residuals, coarsest group first."""
    sigma = np.exp(mode.log_sigma)
    weight = problem.weight
    low, high = (
        np.clip((side.value - side.x @ mode.theta) / sigma[side.scale], -6, 6)
        for side in (problem.lower, problem.upper)
    )
    residual = np.where(high - low < 3, 0.5 * (low + high), np.clip(0, low + 0.5, high - 0.5))
    shares = np.zeros(problem.levels.shape[1])
    total = np.average(residual**2, weights=weight) or 1.0
    for group in np.argsort(problem.level_counts):
        level = problem.levels[:, group]
        count = np.maximum(np.bincount(level, weight), 1e-9)
        mean = np.bincount(level, weight * residual) / count
        residual -= mean[level]
        within = weight @ residual**2 / max(weight.sum() - len(count), 1)
        shares[group] = max(np.mean(mean**2 - within / np.maximum(count, 1)) / total, 0.05)
    shares /= max(1.0, shares.sum() / 0.98)
    return float(sigma.mean() * np.sqrt(1 - shares.sum())), sigma.mean() * np.sqrt(shares)


def _coefficients(
    problem: Problem, mode: Mode, symbolic: _Equation, log_sigma: Any, shift: Any, changes: dict[int, Any]
) -> Any:
    size = len(problem.names)
    x = problem.upper.x
    weight = problem.weight
    if not size:
        return pt.zeros(0)
    stretch = (log_sigma - mode.log_sigma).mean()
    root = mode.basis @ triangular_factor(mode.root[:size].T).T
    raw = pt.exp(stretch) * pt.dot(root, pm.Flat("theta_raw", shape=size))
    pm.Potential("theta_jacobian", size * stretch)
    if len(weight):
        mimicked = shift + sum(own * mode.theta[at] for at, own in changes.items())
        raw = raw - pt.dot(mode.basis @ mode.basis.T @ (x.T * weight), mimicked)
    theta = mode.theta + raw
    if problem.constraint:
        theta = _constrained(problem, problem.constraint, symbolic, theta, root)
    if changes and not len(problem.prior.value):
        # Flat in the scale that the terms have under these constants (Jeffreys 1961).
        changed = [x[:, at] + changes.get(at, pt.zeros(len(x))) for at in range(size)]
        whole = pt.dot(pt.stack(changed, axis=1), mode.basis)
        factor = pt.linalg.cholesky(pt.dot(whole.T * weight, whole))
        pm.Potential("theta_scale", pt.log(pt.diagonal(factor)).sum())
    return pm.Deterministic("theta", theta, dims="term")


def _constrained(problem: Problem, constraint: Constraint, symbolic: _Equation, theta: Any, root: Array) -> Any:
    """NUTS takes a wall for a divergence. So where a term goes one way, its coefficient is mapped onto the values that
    the others allow; the wall stays for whatever that does not cover."""
    terms = list(enumerate(problem.equation.terms.values(), len(problem.equation.states)))
    walls = []
    for steps in constraint.steps:
        slopes = {}
        for at, text in terms:
            if steps.name in parse(text).names:
                slopes[at] = steps.change(symbolic.term(text, steps.inputs))
        offset = steps.change(symbolic.offset(steps.inputs) + np.zeros(2 * len(steps)))
        walls.append((slopes, offset))
        usual = Constraint(constraint.equation, (steps,)).slopes(problem.reference)[0]
        one_way = [at for at, own in usual.items() if own.any() and own.min() * own.max() >= 0]
        if not one_way:
            continue
        at = max(one_way, key=lambda own: np.count_nonzero(usual[own]))
        sign = np.sign(usual[at].sum())
        width = np.linalg.norm(root[at])
        rest = offset + sum(own * theta[other] for other, own in slopes.items() if other != at)
        rate = sign * slopes[at]
        least: Any = 0.0
        if not isinstance(rest, np.ndarray) or rest.any():  # PyTensor's rewrites go round in circles on 0 / x
            least = pt.max(pt.switch(pt.gt(rate, 0), -rest / pt.maximum(rate, 1e-100), -1e100))
        room = (sign * theta[at] - least) / width
        theta = pt.set_subtensor(theta[at], sign * (least + width * (pt.softplus(room) + 1e-9)))
        pm.Potential(f"constraint_jacobian_{len(walls)}", -pt.softplus(-room))
    allowed = []
    for slopes, offset in walls:
        margin = offset + sum(own * theta[at] for at, own in slopes.items())
        allowed.append(pt.all(pt.ge(margin, 0)))
    pm.Potential("constraint", pt.switch(reduce(pt.and_, allowed), 0.0, -np.inf))
    return theta


def _observe(problem: Problem, symbolic: _Equation, means: list[Any], sigmas: list[Any]) -> None:
    """The variable y holds T(y) of the exact rows, or y itself where λ is fitted."""
    equation = problem.equation
    exact = np.repeat(np.flatnonzero(problem.exact), problem.weight[problem.exact].astype(int))
    if len(exact) and equation.fits_power:
        pivot = equation.pivot

        def logp(y: Any, mean: Any, sigma: Any, power: Any) -> Any:
            return (
                pm.logp(pm.Normal.dist(mean, sigma), _box_cox(y / pivot, power))
                + (power - 1) * pt.log(y / pivot)
                - np.log(pivot)
            )

        def random(mean: Array, sigma: Array, power: Array, rng: Any = None, size: Any = None) -> Array:
            return pivot * inverse_box_cox(rng.normal(mean, sigma, size), power)

        pm.CustomDist(
            "y",
            means[1][exact],
            sigmas[1][exact],
            symbolic.power,
            logp=logp,
            random=random,
            observed=problem.upper.bound[exact],
        )
    elif len(exact):
        bound = problem.upper.bound[exact]
        observed = equation.transformed(bound, problem.reference) if equation.transform == "boxcox" else bound
        pm.Normal("y", means[1][exact], sigmas[1][exact], observed=observed)

    def scores(end: int, side: Side, rows: Array) -> Any:
        bound = side.bound[rows]
        if equation.transform == "boxcox":
            bound = symbolic.transformed(bound)
        return (bound - means[end][rows]) / sigmas[end][rows]

    def log_cdf(z: Any) -> Any:
        return pm.logcdf(pm.Normal.dist(), z)

    has_lower = np.isfinite(problem.lower.value)
    has_upper = np.isfinite(problem.upper.value)
    parts = []
    if len(rows := np.flatnonzero(~has_lower)):
        parts.append(pt.dot(problem.weight[rows], log_cdf(scores(1, problem.upper, rows))))
    if len(rows := np.flatnonzero(~has_upper)):
        parts.append(pt.dot(problem.weight[rows], log_cdf(-scores(0, problem.lower, rows))))
    if len(rows := np.flatnonzero(has_lower & has_upper & ~problem.exact)):
        low = scores(0, problem.lower, rows)
        high = scores(1, problem.upper, rows)
        # Mirrored onto the negative side, where Φ is small and keeps its digits.
        top = log_cdf(pt.minimum(high, -low))
        bottom = log_cdf(pt.minimum(low, -high))
        parts.append(pt.dot(problem.weight[rows], top + pt.log1mexp(pt.minimum(bottom - top, 0))))
    if parts:
        pm.Potential("bounds", sum(parts))
