"""Medians and dispersions of spectral acceleration, from a pygmm model."""

import logging
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, suggest

PGA_PERIOD = 0.01  # the shortest period of the models, where spectral acceleration is the ground's own
_DISTANCES, _SOILS = 48, 12


def model_class(name: str) -> Any:
    import pygmm

    known = {own: kind for own, kind in vars(pygmm).items() if len(getattr(kind, "INDICES_PSA", ()))}
    if name not in known:
        raise InputError(f"pygmm has no model '{name}' of spectral acceleration. {suggest(name, known)}")
    return known[name]


@dataclass(frozen=True)
class GroundMotion:
    """The rupture is a vertical plane, so the Joyner-Boore distance is that to its trace. In km, m/s and g."""

    kind: Any
    depth_km: float  # to the top of the rupture
    parameters: dict[str, Any]  # further keys of pygmm's Scenario
    between_event_share: float | None

    def _scenario(self, magnitude: float, distance: float, vs30: float) -> dict[str, Any]:
        geometry = {"dist_jb": distance, "dist_x": -distance, "dist_rup": float(np.hypot(distance, self.depth_km))}
        return {"mag": magnitude, "v_s30": vs30, "dip": 90.0, "depth_tor": self.depth_km, **geometry, **self.parameters}

    def extrapolation(self, magnitudes: Array, distances: Array, vs30: Array) -> list[str]:
        """Extrapolation. pygmm would put a default in place of an unknown word, so that is an error here."""
        ends = [
            self._scenario(*(float(pick(own)) for own in (magnitudes, distances, vs30))) for pick in (np.min, np.max)
        ]
        found = []
        for parameter in self.kind.PARAMS:
            given = [end[parameter.name] for end in ends if parameter.name in end]
            if parameter.required and not given:
                raise InputError(f"{self.kind.__name__} needs {parameter.name}. Give it under [earthquake.parameters].")
            if given and given[0] not in getattr(parameter, "options", given):
                raise InputError(
                    f"{self.kind.__name__} takes a {parameter.name} of {parameter.options}, not '{given[0]}'."
                )
            least, greatest = getattr(parameter, "min", None), getattr(parameter, "max", None)
            found += [
                f"Extrapolation: {parameter.name} = {value:.4g} is outside the range of {self.kind.__name__} "
                f"({least or 0:g} to {greatest or np.inf:g})."
                for value in dict.fromkeys(given)
                if not isinstance(value, str) and not (least or -np.inf) <= value <= (greatest or np.inf)
            ]
        return found

    def spectra(self, magnitude: float, distance: float, vs30: float, periods: Array) -> Array:
        """The log median, and the deviations within and between events, at each period."""
        from pygmm import Scenario

        try:
            model = self.kind(Scenario(**self._scenario(magnitude, distance, vs30)))
            log_median, total = np.log(model.spec_accels), model.ln_stds
        except (Warning, ValueError, TypeError, KeyError, NotImplementedError) as error:
            raise InputError(f"{self.kind.__name__} cannot be evaluated: {error}") from None
        if periods.max() > model.periods.max() or periods.min() < model.periods.min():
            raise InputError(
                f"{self.kind.__name__} does not span the periods {periods.min():g} to {periods.max():g} s."
            )
        if self.between_event_share is not None:
            between = total * np.sqrt(self.between_event_share)
        elif hasattr(model, "_tau"):  # pygmm offers only the total in public
            between = model._tau[model.INDICES_PSA]
        else:
            raise InputError(
                f"pygmm gives only the total deviation of {self.kind.__name__}. State the share of its variance "
                "that lies between events, as between_event_share."
            )
        rows = (log_median, np.sqrt(total**2 - between**2), between)
        return np.array([np.interp(np.log(periods), np.log(model.periods), row) for row in rows])

    def at(self, magnitude: float, distance: Array, vs30: Array, periods: Array, period: Array) -> Array:
        """`spectra` for arrays that broadcast, interpolated from a table: pygmm takes one site at a time."""
        from scipy.ndimage import map_coordinates

        nodes, positions = [], []
        for values, count in ((np.log(distance + 3), _DISTANCES), (np.log(vs30), _SOILS)):
            nodes.append(np.exp(np.linspace(values.min(), values.max(), count if np.ptp(values) > 1e-9 else 1)))
            positions.append((values - values.min()) / max(np.ptp(values), 1e-9) * (len(nodes[-1]) - 1))
        level = logging.root.manager.disable
        try:
            logging.disable(logging.WARNING)  # `extrapolation` says it once
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                table = np.array(
                    [[self.spectra(magnitude, max(r - 3, 0), v, periods) for v in nodes[1]] for r in nodes[0]]
                )
        finally:
            logging.disable(level)
        if not np.isfinite(table).all():
            raise InputError(f"{self.kind.__name__} gives no finite value for this earthquake.")
        where = np.broadcast_arrays(*positions, period)
        return np.array([map_coordinates(table[:, :, row], where, order=1, mode="nearest") for row in range(3)])
