"""Which of pygmm's models calib takes, and what it must mend in them."""

import math
from typing import Any

from calib.arrays import Array
from calib.errors import InputError, suggest

_REFUSED = {
    "GulerceAbrahamson2011": "it gives the ratio of vertical to horizontal motion, and no motion itself",
    "AtkinsonBoore2006": "pygmm's medians are up to a factor of 2.8 from those of OpenQuake's hazardlib. "
    "PezeshkZandiehTavakoli2011 is for the same region",
}
_IN_LOG10 = ("PezeshkZandiehTavakoli2011",)
_LEAST_DEVIATION = 0.4  # of that model in natural logs, so that a pygmm which mends it is not mended twice


def model_class(name: str) -> Any:
    import pygmm

    offered = {own: kind for own, kind in vars(pygmm).items() if hasattr(kind, "PARAMS")}
    spectral = [own for own, kind in offered.items() if len(getattr(kind, "INDICES_PSA", ()))]
    if name in _REFUSED:
        raise InputError(f"calib does not take {name}: {_REFUSED[name]}.")
    if name not in spectral:
        cause = f"{name} gives no spectral acceleration" if name in offered else f"pygmm has no model '{name}'"
        usable = [own for own in spectral if own not in _REFUSED]
        raise InputError(f"{cause}. {suggest('' if name in offered else name, usable)}")
    return _without_misprint(offered[name]) if name == "TavakoliPezeshk05" else offered[name]


def _without_misprint(kind: Any) -> Any:
    """pygmm 0.8 has -0.173 for one coefficient of the deviation, where hazardlib has -0.1073."""
    coefficients = kind.COEFF.copy()
    coefficients["c_15"][coefficients["period"] == 0.5] = -0.1073
    return type(kind.__name__, (kind,), {"COEFF": coefficients})


def takes(kind: Any, parameter: str) -> bool:
    return any(own.name == parameter for own in kind.PARAMS)


def in_natural_logs(kind: Any, deviations: Array) -> Array:
    if kind.__name__ in _IN_LOG10 and deviations.max() < _LEAST_DEVIATION:
        return deviations * math.log(10)
    return deviations
