"""Whether counts at a few intensities bear out a curve, and whether they are independent."""

from dataclasses import replace

import numpy as np
from scipy.special import bdtr, bdtrc

from calib.arrays import Array
from calib.fitting.observations.design import Design
from calib.models.demands import DemandModel
from calib.notices import Notice, note, warning
from calib.parallel import stream

_SIGNIFICANCE, _NOTABLE = 0.01, 0.1  # and a gap in probability
_FEWEST, _BINS = 5, 5
_CUMULATIVE, _TRIALS = 0.03, 2000


def contradicted_curves(model: DemandModel, im: Array, demand: Array, collapsed: Array) -> list[Notice]:
    """At each stripe or, in a cloud, in each fifth of the intensities. Only the worst is named."""
    stripes, stripe = np.unique(im, return_inverse=True)
    if len(stripes) > len(im) / _FEWEST:
        stripe = np.searchsorted(np.quantile(im, np.arange(1, _BINS) / _BINS), im)
        stripe = np.unique(stripe, return_inverse=True)[1]
    total = np.bincount(stripe)
    worst = []
    # The counts are of a threshold passed, with no scatter of capacity.
    certain = replace(model, capacity_beta=0.0)
    drawn = model.draws.thinned(200)
    for curve, name in enumerate(model.curves):
        passed = collapsed
        if curve < len(model.states):
            passed = collapsed | (demand > model.thresholds[curve])
        count = np.bincount(stripe, passed).astype(int)
        by_analysis = certain.probability(im[:, None], drawn, curve).mean(axis=1)
        chance = np.bincount(stripe, by_analysis) / total
        p = 2 * np.minimum(bdtr(count, total, chance), bdtrc(count - 1, total, chance))
        is_notable = np.abs(count / total - chance) > _NOTABLE
        p = np.where(is_notable, p * len(total) * len(model.curves), 1.0)
        at = int(np.argmin(p))
        worst.append((p[at], name, np.median(im[stripe == at]), count[at], total[at], chance[at]))
    if not worst or min(worst)[0] >= _SIGNIFICANCE:
        return []
    _, name, level, count, of, chance = min(worst)
    text = (
        f"The curve of {name} contradicts the analyses: at {model.intensity} of {level:.3g}, {count} of {of} passed "
        f"it, but it gives {100 * chance:.0f} %. The demand is not lognormal about this line. Try other terms, or "
        'collapses = "separate", or fit the counts themselves with kind = "fragility".'
    )
    return [warning("curve_contradicts_counts", text)]


def cumulative_counts(design: Design, chance: Array) -> list[Notice]:
    """In IDA a record that has failed stays failed, so counts never fall. `chance` is each interval's."""
    looks = design.intervals
    if not looks.single_look.all() or design.equation.inputs or design.problem.levels.shape[1]:
        return []
    damaged = np.isfinite(looks.upper)
    _, first, level = np.unique(np.where(damaged, looks.upper, looks.lower), return_index=True, return_inverse=True)
    total = np.bincount(level, looks.weight)
    count = np.bincount(level, looks.weight * damaged)
    if len(total) < 4 or np.ptp(total) or total[0] < _FEWEST or (np.diff(count) < 0).any():
        return []
    trials = stream(0, "counts").binomial(int(total[0]), chance[first], (_TRIALS, len(total)))
    p = (np.diff(trials, axis=1) >= 0).all(axis=1).mean()
    text = (
        f"If the same {total[0]:.0f} records or specimens were used at every demand, as in IDA, the counts are "
        "cumulative, and the band is too narrow. Then give one row for each record, with 'lower' and 'upper'."
    )
    if p < _CUMULATIVE:
        return [
            warning("cumulative_counts", f"The counts never fall, which independent counts would hardly do. {text}")
        ]
    return [note("cumulative_counts", text)]
