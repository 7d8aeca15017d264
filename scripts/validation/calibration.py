"""Simulation-based calibration (Talts et al. 2018) of each sampler on each kind of observation: [REPLICATES]

Parameters are drawn from the prior, tests from the parameters, and the fit should rank the true values evenly.
The priors are simulated here from their definitions, with none of calib's code.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import calib
from scripts.benchmarks.harness import in_processes

ROWS, LABS, DOF, WORTH, MEDIANS = 18, 6, 12, 4, [1.0, 5.0]
STEPS = np.geomspace(0.3, 12, 12)
SIGMA_MEAN = 0.3 * np.sqrt(DOF) * stats.chi(DOF).expect(lambda x: 1 / x)


def regression(rng):
    """σ² is scaled inverse χ², and θ normal given σ."""
    variance = stats.invgamma(DOF / 2, scale=DOF * 0.3**2 / 2)
    sigma = np.sqrt(variance.rvs(random_state=rng))
    theta = np.array([1.0, 0.5]) + sigma * rng.standard_normal(2)
    terms = {name: {"mean": mean, "sd": np.sqrt(variance.mean())} for name, mean in (("1", 1.0), ("x", 0.5))}
    prior = {"terms": terms, "sigma": {"mean": SIGMA_MEAN, "sd": np.sqrt(variance.mean() - SIGMA_MEAN**2)}}
    x = np.linspace(-1, 1, ROWS)
    y = theta[0] + theta[1] * x + sigma * rng.standard_normal(ROWS)
    return {"prior": prior}, pd.DataFrame({"x": x, "y": y, "step": np.floor(2 * y) / 2}), [*theta, sigma]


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


BOTH = ("metropolis", "nuts")
KINDS = {
    "exact values": (("exact", *BOTH), regression, {"value": "y"}),
    "a floor": (BOTH, regression, {"value": "y", "floor": 0.9}),
    "intervals": (BOTH, regression, {"lower": "step", "upper": "step + 0.5"}),
    "run-outs": (BOTH, fragility, {"value": "min(a, 1.1)", "reached": "a < 1.1"}),
    "counts": (BOTH, counts, {"demand": "demand", "failed": "failed", "of": "5"}),
    "highest state": (
        BOTH,
        lambda rng: fragility(rng, 2),
        {"demand": "demand", "state": "(a < demand) + (b < demand)"},
    ),
    "inspection log": (BOTH, inspections, {"demand": "look", "state": "a < look", "specimen": "specimen"}),
    "states of a specimen": (("nuts",), lambda rng: fragility(rng, 2, linked=True), {"value": ["a", "b"]}),
    "groups": (("nuts",), lambda rng: fragility(rng, grouped=True), {"value": "a"}),
    "groups and run-outs": (
        ("nuts",),
        lambda rng: fragility(rng, grouped=True),
        {"value": "min(a, 1.3)", "reached": "a < 1.3"},
    ),
}
CASES = [(kind, sampler) for kind, (samplers, _, _) in KINDS.items() for sampler in samplers]


def replicate(kind, sampler, seed):
    """The share of the draws under each true value, and whether the fit converged."""
    _, simulate, observed = KINDS[kind]
    spec, table, truth = simulate(np.random.default_rng([seed, list(KINDS).index(kind)]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", calib.CalibWarning)
        model = calib.fit(spec, table, observed=observed, sampler=sampler, draws=2000, seed=seed)
    return (model.draws.to_numpy() < truth).mean(axis=0), model.summary()["diagnostics"]["converged"]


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
