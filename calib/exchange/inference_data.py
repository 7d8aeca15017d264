"""A model as ArviZ takes it. Whatever differs between ArviZ 0.x and 1.x is in this module."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from calib.arrays import LOG_ROOT_2PI, Array, log_between
from calib.models.equation import by_row
from calib.models.model import FittedModel
from calib.models.posterior import Posterior
from calib.parallel import stream

_MOST_VALUES, _MOST_DRAWS, _FEWEST_DRAWS = 20_000_000, 8000, 400


def inference_data(model: FittedModel) -> Any:
    """InferenceData under ArviZ 0.x, and the DataTree that took its place under 1.x."""
    import xarray

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.x announces 1.x
        import arviz

    # A count stands for that many specimens, and leave-one-out takes them one at a time.
    seen = model.observations
    counts = seen["weight"].astype(int) if seen else np.empty(0, dtype=int)
    rows = np.repeat(np.arange(len(counts)), counts)
    chains = model.posterior.chains
    length = len(model.posterior) // model.posterior.chains
    most = np.clip(_MOST_VALUES // max(len(rows), 1), _FEWEST_DRAWS, _MOST_DRAWS)
    step = -(-len(model.posterior) // most)
    draws = np.arange(len(model.posterior)).reshape(chains, length)[:, ::step]
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws.shape[1])}

    def dataset(variables: dict[str, tuple[Array, str | None, Any]]) -> Any:
        arrays = {}
        named = dict(coords)
        for name, (values, dimension, names) in variables.items():
            if dimension:
                arrays[name] = ["chain", "draw", dimension], values.reshape(*draws.shape, -1)
                named[dimension] = np.array(names)
            else:
                arrays[name] = ["chain", "draw"], values.reshape(draws.shape)
        return xarray.Dataset(arrays, named)

    groups = {"posterior": dataset(_parameters(model, draws.ravel()))}
    if len(rows):
        observed, predicted, log_likelihood = _pointwise(model, rows, draws.ravel())
        index = np.arange(len(rows))
        groups["log_likelihood"] = dataset({"y": (log_likelihood.T, "observation", index)})
        groups["posterior_predictive"] = dataset({"y": (predicted.T, "observation", index)})
        groups["observed_data"] = xarray.Dataset({"y": ("observation", observed)}, {"observation": index})
        records = model.records.take(seen["record"][rows])
        inputs = (*model.equation.inputs, *model.groups)
        given = {name.replace("/", "∕"): records.columns[name] for name in inputs}
        given |= {"row": records.row, "lower": seen["lower"][rows], "upper": seen["upper"][rows]}
        by_observation = {name: ("observation", values) for name, values in given.items()}
        groups["constant_data"] = xarray.Dataset(by_observation, {"observation": index})
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)


def _parameters(model: FittedModel, draws: Array) -> dict[str, tuple[Array, str | None, Any]]:
    """Each variable's draws, its dimension, and the names along that. They are those of the PyMC model."""
    equation = model.equation
    posterior = model.posterior.take(draws)
    found: dict[str, tuple[Any, str | None, Any]] = {
        "theta": (posterior.theta, "term", equation.coefficients),
        **{name: (values, None, None) for name, values in equation.with_constants({}, posterior).items()},
        "lambda": (posterior.power, None, None),
        "sigma": (posterior.sigma, "state" if posterior.sigma.shape[1] > 1 else None, equation.states),
        "scatter": (posterior.gamma, "scatter_term", list(equation.scatter_terms)),
        "tau": (posterior.tau, "group", model.groups),
        "state_correlation": (posterior.state_correlation, None, None),
        **{
            f"effect_{safe(own.group)}": (own.draws[draws].astype(float), f"level_{safe(own.group)}", own.levels)
            for own in model.effects
        },
    }
    return {name: own for name, own in found.items() if own[0] is not None and own[0].size}


def safe(name: str) -> str:
    """A slash would part a path in a DataTree, and PyMC takes two colons for a nested model."""
    return name.replace("/", "∕").replace("::", "∷")


def _pointwise(model: FittedModel, rows: Array, draws: Array) -> tuple[Array, Array, Array]:
    """What was observed; replicates of it, and its log likelihood, (rows, draws). Both are given the group effects."""
    equation = model.equation
    seen = {name: values[rows] for name, values in model.observations.items()}
    posterior: Posterior = model.posterior.take(draws)
    records = seen["record"]
    columns = by_row({name: model.records.columns[name][records] for name in equation.inputs})
    shift = np.zeros((len(rows), 1))
    for effects in model.effects:
        levels = effects.of_record[seen["record"]]
        shift = shift + effects.draws[draws][:, levels].T
    states = range(max(len(equation.states), 1))
    alone = replace(posterior, tau=posterior.tau[:, :0])

    def normal(state: Array) -> tuple[Array, Array]:
        chosen = [(state == own)[:, None] for own in states]
        locations = [equation.location(columns, posterior, own, shift) for own in states]
        scales = [equation.scatter(columns, alone, own) for own in states]
        return np.select(chosen, locations), np.select(chosen, scales)

    low_mean, low_sd = normal(seen["lower_state"])
    mean, sd = normal(seen["upper_state"])
    lower, upper, look = seen["lower"], seen["upper"], seen["single_look"] == 1
    exact = (lower == upper) & (seen["lower_state"] == seen["upper_state"])
    low = (equation.transformed_bound(lower[:, None], posterior) - low_mean) / low_sd
    high = (equation.transformed_bound(upper[:, None], posterior) - mean) / sd
    log_likelihood = -0.5 * high**2 - np.log(sd) - LOG_ROOT_2PI
    log_likelihood[exact] += np.nan_to_num(equation.log_slope(upper[exact, None], posterior), posinf=0.0)
    log_likelihood[~exact] = log_between(low[~exact], high[~exact])

    error = stream(model.provenance["seed"], "replicates").standard_normal(mean.shape)
    predicted = equation.response(mean + sd * error, posterior)
    # A row with an open end shows its bound, and so does any replicate beyond that bound.
    observed = np.select([np.isinf(lower), np.isinf(upper)], [upper, lower], (lower + upper) / 2)
    least = np.where(np.isinf(lower), upper, -np.inf if equation.floor is None else equation.floor)
    greatest = np.where(np.isinf(upper), lower, np.inf)
    predicted = np.clip(predicted, least[:, None], greatest[:, None])
    if look.any():  # what is seen at a single look is a damage state
        demand = equation.transformed(observed[:, None], posterior)
        reached = np.zeros(mean.shape)
        for state in states:
            own_mean, own_sd = normal(np.full(len(rows), state))
            reached = np.where(own_mean + own_sd * error <= demand, state + 1, reached)
        observed = np.where(look, np.where(np.isinf(upper), 0, seen["upper_state"] + 1), observed)
        predicted = np.where(look[:, None], reached, predicted)
    return observed, predicted, log_likelihood
