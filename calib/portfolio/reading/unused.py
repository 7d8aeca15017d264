"""The keys of a region file that do nothing in it."""

from collections.abc import Iterator

import numpy as np

from calib.notices import Notice, unused
from calib.portfolio.exposure.assets import Assets
from calib.portfolio.reading.inventory import first_matching
from calib.portfolio.reading.spec import RegionSpec


def unused_keys(spec: RegionSpec, assets: Assets) -> list[Notice]:
    return [unused(f"The key '{key}'", why) for key, why in _idle(spec, assets)]


def _idle(spec: RegionSpec, assets: Assets) -> Iterator[tuple[str, str]]:
    earthquake, retrofit = spec.earthquake, spec.retrofit
    for name, hazard in (("earthquake", earthquake), ("wind", spec.wind)):
        if hazard and hazard.return_period and not (earthquake and spec.wind):
            yield f"{name}.return_period", "it serves to combine an earthquake with wind"
    if earthquake and earthquake.vs30 and not np.isnan(assets.vs30).any():
        yield "earthquake.vs30", "the inventory has a Vs30 for every site"
    if spec.analysis.samples and "cov" in spec.analysis.model_fields_set:
        yield "analysis.cov", "the number of samples is fixed"
    classes = list(assets.classes)
    if retrofit:
        classes += [own.retrofitted(retrofit.level) for own in assets.classes]
    chosen = first_matching([own.of_class for own in spec.fragility], classes)
    for at in sorted(set(range(len(spec.fragility))) - set(chosen)):
        yield f"fragility[{at + 1}]", "an earlier entry takes all of its buildings"
    if retrofit:
        key = "cost_ratio" if retrofit.cost_ratio else "cost_per_area"
        patterns = list(getattr(retrofit, key))
        chosen = first_matching(patterns, assets.classes)
        for at, pattern in enumerate(patterns):
            if at not in chosen and pattern.casefold() != "all":
                yield f"retrofit.{key}.{pattern}", "no building is left for it, and the first entry that fits counts"
