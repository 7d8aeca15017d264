"""What more structural analyses would show, under each epistemic draw."""

import numpy as np

from calib.arrays import Array, matrix_root
from calib.loss.building.uncertain_demands import FewAnalyses, FittedDemands
from calib.models.model import FittedModel
from calib.models.posterior import Posterior


def analysis_statistics(
    model: FittedModel,
    uncertainty: FewAnalyses | FittedDemands | None,
    chosen: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """(draws, statistics), for `count` analyses like the model's own; with raw stripes, so many at each."""
    drawn = model.posterior.take(chosen)
    if model.demand:
        return _of_cloud(model, drawn, count, rng)
    assert isinstance(uncertainty, FewAnalyses)
    error = rng.standard_normal(drawn.theta.shape) / np.sqrt(count)
    spread = drawn.sigma * np.sqrt(rng.chisquare(max(count - 1, 1), drawn.sigma.shape))
    log_median = drawn.sigma * (drawn.theta / np.sqrt(uncertainty.analyses.min()) + error)
    return np.hstack([log_median, np.log(spread)])


def _of_cloud(model: FittedModel, drawn: Posterior, count: int, rng: np.random.Generator) -> Array:
    demand = model.demand
    assert demand is not None
    im = np.resize(rng.permutation(model.records.columns[demand.intensity]), count)[:, None]
    terms = demand.equation.explanatory({demand.intensity: im[:, 0]}, count, demand.draws.median())
    vectors, sizes, _ = np.linalg.svd(terms, full_matrices=False)
    basis = vectors[:, sizes > 1e-9 * sizes[0]]
    statistics = []
    root = matrix_root(demand.correlation)
    errors = np.tensordot(root, rng.standard_normal((len(root), count, len(drawn))), 1)
    logs = []
    for at, error in enumerate(errors):
        logs.append(demand.location(im, drawn, at) + demand.scatter(im, drawn, at) * error)
    collapsed = logs[0] > np.log(demand.limit or np.inf)
    if demand.is_separate:
        collapsed = rng.random(collapsed.shape) < demand.collapse_probability(im, drawn)
    for own in logs:
        # An analysis that collapsed shows no demand.
        own = (own - own.mean(axis=1, keepdims=True)) * ~collapsed
        statistics += [*(basis.T @ own), np.linalg.norm(own - basis @ (basis.T @ own), axis=0)]
    return np.column_stack([*statistics, *(basis.T @ collapsed)])
