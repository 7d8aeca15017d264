"""Simulation-based calibration (Talts et al. 2018) of each sampler on each kind of observation: [REPLICATES]

Parameters are drawn from the prior, tests from the parameters, and the fit should rank the true values evenly.
The priors are simulated here from their definitions, with none of calib's code. NUTS is left out, since each
fit would compile its model; the tests hold it to the samplers that are calibrated here.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special, stats

from calib.fitting.inputs import fit_input, read_input
from calib.tables.documents import read_document
from scripts.benchmarks.harness import in_processes

ROWS, LABS, DOF, WORTH, MEDIANS = 18, 6, 12, 4, [1.0, 5.0]
X = np.linspace(-1, 1, ROWS)
STEPS = np.geomspace(0.3, 12, 12)
SIGMA_MEAN = 0.3 * np.sqrt(DOF) * stats.chi(DOF).expect(lambda x: 1 / x)


def table_prior(rng, means):
    """σ² is scaled inverse χ², and θ normal given σ. The spec's keys, θ and σ."""
    variance = stats.invgamma(DOF / 2, scale=DOF * 0.3**2 / 2)
    sigma = np.sqrt(variance.rvs(random_state=rng))
    theta = np.array(list(means.values())) + sigma * rng.standard_normal(len(means))
    terms = {name: {"mean": mean, "sd": np.sqrt(variance.mean())} for name, mean in means.items()}
    prior = {"terms": terms, "sigma": {"mean": SIGMA_MEAN, "sd": np.sqrt(variance.mean() - SIGMA_MEAN**2)}}
    return {"prior": prior}, theta, sigma


def regression(rng):
    spec, theta, sigma = table_prior(rng, {"1": 1.0, "x": 0.5})
    y = theta[0] + theta[1] * X + sigma * rng.standard_normal(ROWS)
    return spec, pd.DataFrame({"x": X, "y": y, "step": np.floor(2 * y) / 2}), [*theta, sigma]


def box_cox(rng):
    spec, theta, sigma = table_prior(rng, {"1": 2.0, "x": 1.5})
    power = rng.random()
    y = np.nan_to_num(special.inv_boxcox(theta[0] + theta[1] * X + sigma * rng.standard_normal(ROWS), power))
    return spec | {"transform": "boxcox", "power": 0.5}, pd.DataFrame({"x": X, "y": y}), [*theta, power, sigma]


def scatter(rng):
    spec, theta, sigma = table_prior(rng, {"1": 1.0, "x": 0.5})
    gamma = rng.standard_normal() / X.std()
    y = theta[0] + theta[1] * X + sigma * np.exp(gamma * X) * rng.standard_normal(ROWS)
    return spec | {"scatter": "x"}, pd.DataFrame({"x": X, "y": y}), [*theta, sigma, gamma]


def constant(rng):
    spec, theta, sigma = table_prior(rng, {"1": 1.0, "1 - exp(-x / c)": 2.0})
    c, x = 0.5 * np.exp(0.7 * rng.standard_normal()), X + 1.05
    y = theta[0] - theta[1] * np.expm1(-x / c) + sigma * rng.standard_normal(ROWS)
    return spec | {"constants": {"c": {"median": 0.5, "beta": 0.7}}}, pd.DataFrame({"x": x, "y": y}), [*theta, c, sigma]


def increasing(rng):
    """The prior is cut to the parabolas that rise from −1 to 1."""
    while True:
        spec, theta, sigma = table_prior(rng, {"1": 1.0, "x": 0.2, "x^2": -0.2})
        if theta[1] >= 2 * abs(theta[2]):
            y = np.polyval(theta[::-1], X) + sigma * rng.standard_normal(ROWS)
            return spec | {"increasing": "x"}, pd.DataFrame({"x": X, "y": y}), [*theta, sigma]


def category(rng):
    spec, theta, sigma = table_prior(rng, {"1": 1.0, "kind[b]": 0.5, "kind[c]": -0.5})
    level = np.arange(ROWS) % 3
    y = theta[0] + np.append(0, theta[1:])[level] + sigma * rng.standard_normal(ROWS)
    return (
        spec | {"terms": ["1", "kind"]},
        pd.DataFrame({"kind": np.array(list("abc"))[level], "y": y}),
        [*theta, sigma],
    )


def nested(rng):
    """The last two true values are the effects of the first lab and of its first wall."""
    spec, table, (centre, beta) = fragility(rng)
    tau, wall = abs(rng.normal(0, 0.4, 2)), np.arange(2 * ROWS) % 12
    labs, walls = tau[0] * rng.standard_normal(LABS), tau[1] * rng.standard_normal(12)
    a = np.exp(centre + labs[wall % LABS] + walls[wall] + beta * rng.standard_normal(2 * ROWS))
    table = pd.DataFrame({"a": a, "lab": wall % LABS, "wall": wall})
    return spec | {"group": ["lab", "wall"]}, table, [centre, beta, *tau, labs[0], walls[0]]


def fragility(rng, states=1, linked=False, grouped=False):
    """β has the default lognormal prior times the evidence of WORTH earlier tests."""
    grid = np.geomspace(0.03, 6, 4000)
    log_p = stats.norm.logpdf(np.log(grid / 0.4), 0, 0.5) - (WORTH - 1) * (np.log(grid) + 0.5 * (0.4 / grid) ** 2)
    beta = rng.choice(grid, p=np.exp(log_p) / np.exp(log_p).sum())
    centre = np.log(MEDIANS[:states]) + beta / np.sqrt(WORTH) * rng.standard_normal(states)
    truth, error, lab = [*centre, beta], beta * rng.standard_normal((ROWS, 1)), np.arange(ROWS) % LABS
    if grouped:
        truth.append(abs(rng.normal(0, 0.4)))
        error += truth[-1] * rng.standard_normal((LABS, 1))[lab]
    if linked:
        truth.append(share := rng.random())
        error = np.sqrt(share) * error + np.sqrt(beta**2 * (1 - share) + 0.01**2) * rng.standard_normal((ROWS, states))
    table = pd.DataFrame(np.exp(centre + error), columns=["a", "b"][:states]).assign(lab=lab, specimen=np.arange(ROWS))
    spec = {"kind": "fragility", "prior": {"median": MEDIANS[:states], "beta": 0.4, "worth": WORTH}}
    return (
        spec | ({"group": "lab"} if grouped else {}),
        table.assign(demand=np.geomspace(0.4, 2.5**states, ROWS)),
        truth,
    )


def counts(rng):
    spec, table, truth = fragility(rng)
    table["failed"] = rng.binomial(5, stats.norm.cdf(np.log(table.demand), *truth))
    return spec, table, truth


def inspections(rng):
    spec, table, truth = fragility(rng)
    return spec, table.merge(pd.DataFrame({"look": STEPS}), how="cross"), truth


MCMC = ("metropolis",)
KINDS = {
    "exact values": (("exact", *MCMC), regression, {"value": "y"}),
    "a floor": (MCMC, regression, {"value": "y", "floor": 0.9}),
    "intervals": (MCMC, regression, {"lower": "step", "upper": "step + 0.5"}),
    "run-outs": (MCMC, fragility, {"value": "min(a, 1.1)", "reached": "a < 1.1"}),
    "counts": (MCMC, counts, {"demand": "demand", "failed": "failed", "of": "5"}),
    "highest state": (
        MCMC,
        lambda rng: fragility(rng, 2),
        {"demand": "demand", "state": "(a < demand) + (b < demand)"},
    ),
    "inspection log": (MCMC, inspections, {"demand": "look", "state": "a < look", "specimen": "specimen"}),
    "states of a specimen": (MCMC, lambda rng: fragility(rng, 2, linked=True), {"value": ["a", "b"]}),
    "groups": (MCMC, lambda rng: fragility(rng, grouped=True), {"value": "a"}),
    "groups and run-outs": (
        MCMC,
        lambda rng: fragility(rng, grouped=True),
        {"value": "min(a, 1.3)", "reached": "a < 1.3"},
    ),
    "nested groups": (MCMC, nested, {"value": "a"}),
    "nested groups and run-outs": (MCMC, nested, {"value": "min(a, 1.3)", "reached": "a < 1.3"}),
    "Box-Cox": (MCMC, box_cox, {"value": "y", "floor": 0}),
    "Box-Cox and a floor": (MCMC, box_cox, {"value": "y", "floor": 2.5}),
    "scatter": (MCMC, scatter, {"value": "y"}),
    "scatter and a floor": (MCMC, scatter, {"value": "y", "floor": 0.9}),
    "a constant": (MCMC, constant, {"value": "y"}),
    "a constant and a floor": (MCMC, constant, {"value": "y", "floor": 2.0}),
    "increasing": (MCMC, increasing, {"value": "y"}),
    "increasing and a floor": (MCMC, increasing, {"value": "y", "floor": 0.9}),
    "a category": (("exact",), category, {"value": "y"}),
}
CASES = [(kind, sampler) for kind, (samplers, _, _) in KINDS.items() for sampler in samplers]


def replicate(kind, sampler, seed):
    """The share of the draws under each true value, and whether the fit converged."""
    _, simulate, observed = KINDS[kind]
    spec, table, truth = simulate(np.random.default_rng([seed, list(KINDS).index(kind)]))
    keys = {"data": table, "observed": observed, "sampler": sampler, "draws": 2000, "seed": seed, "eliminate": False}
    given = read_input(read_document(spec | keys, "spec"))
    # A spec cannot free λ beside a table of coefficients, and only such a table gives a prior to simulate from.
    model = fit_input(replace(given, spec=given.spec.model_copy(update={"power": None})))
    draws = np.column_stack([model.posterior.matrix(), *(own.draws[:, 0] for own in model.effects)])
    return (draws[:, : len(truth)] < truth).mean(axis=0), model.summary["diagnostics"]["converged"]


def evenness(ranks):
    """The least Kolmogorov-Smirnov p over the parameters, times their number."""
    return min(1, ranks.shape[1] * min(stats.kstest(own, "uniform").pvalue for own in ranks.T))


if __name__ == "__main__":
    replicates, least = int(sys.argv[1]) if sys.argv[1:] else 500, 1.0
    for kind, sampler in CASES:
        ranks, converged = map(
            np.array, zip(*in_processes(replicate, [(kind, sampler, seed) for seed in range(replicates)]), strict=True)
        )
        held, least = (abs(ranks - 0.5) < 0.45).mean(axis=0), min(least, evenness(ranks))
        figures = f"p = {evenness(ranks):.3f}; 90 % intervals hold {held.min():.1%} to {held.max():.1%}"
        print(f"{kind}, {sampler}: {figures}; {(~converged).sum()} not converged", flush=True)
    sys.exit(int(least < 0.01 / len(CASES)))
