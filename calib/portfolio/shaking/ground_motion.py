"""Medians and dispersions of spectral acceleration, from a pygmm model."""

import logging
import warnings
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.notices import Notice, warning
from calib.portfolio.shaking.pygmm_models import in_natural_logs
from calib.portfolio.shaking.rupture import Rupture

PGA_PERIOD = 0.01  # the shortest period of the models, where spectral acceleration is the ground's own
_DISTANCES, _SOILS = 48, 12
_DIPPING = (80, 12, 6)  # the nodes across the strike, past the end, and of soil


@dataclass(frozen=True)
class GroundMotion:
    """In km, m/s and g. A place is as `Rupture.places` gives it."""

    kind: Any
    rupture: Rupture
    parameters: dict[str, Any]  # further keys of pygmm's Scenario
    between_event_share: float | None

    def _scenario(self, magnitude: float, place: Any, vs30: float) -> dict[str, Any]:
        return {"mag": magnitude, "v_s30": vs30, **self.rupture.scenario(*place), **self.parameters}

    def extrapolation(self, magnitudes: Array, places: Array, vs30: Array) -> list[Notice]:
        """Extrapolation. pygmm would put a default in place of an unknown word, so that is an error here."""
        places = places.reshape(-1, 2)
        order = np.argsort(self.rupture.distances(*places.T)["dist_rup"])
        ends = [
            self._scenario(float(pick(magnitudes)), places[order[at]], float(pick(vs30)))
            for pick, at in ((np.min, 0), (np.max, -1))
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
            least = getattr(parameter, "min", None)
            greatest = getattr(parameter, "max", None)
            found += [
                warning(
                    "extrapolation",
                    f"Extrapolation: {parameter.name} = {value:.4g} is outside the range of {self.kind.__name__} "
                    f"({least or 0:g} to {greatest or np.inf:g}).",
                )
                for value in dict.fromkeys(given)
                if not isinstance(value, str) and not (least or -np.inf) <= value <= (greatest or np.inf)
            ]
        return found

    def spectra(self, magnitude: float, place: Any, vs30: float, periods: Array) -> Array:
        """The log median, and the deviations within and between events, at each period."""
        from pygmm import Scenario

        try:
            model = self.kind(Scenario(**self._scenario(magnitude, place, vs30)))
            known = model.periods
            log_median = np.log(model.spec_accels)
            total = model.ln_stds
        except (Warning, ValueError, TypeError, KeyError, NotImplementedError) as error:
            raise InputError(f"{self.kind.__name__} cannot be evaluated: {error}") from None
        shortest = periods[periods > PGA_PERIOD].min(initial=1)
        if periods.max() > known.max() or shortest < known.min():
            raise InputError(
                f"{self.kind.__name__} does not span the periods {periods.min():g} to {periods.max():g} s."
            )
        log_median = np.interp(np.log(periods), np.log(known), log_median)
        total = np.interp(np.log(periods), np.log(known), total)
        if model.INDEX_PGA is not None:
            log_median[periods == PGA_PERIOD] = np.log(model.pga)
        if known.min() > PGA_PERIOD:  # some models have no period as short as that
            total[periods == PGA_PERIOD] = model.ln_std_pga
        total = in_natural_logs(self.kind, total)
        between = self._between_events(model, periods, total)
        return np.array([log_median, np.sqrt(total**2 - between**2), between])

    def _between_events(self, model: Any, periods: Array, total: Array) -> Array:
        if self.between_event_share is not None:
            return total * np.sqrt(self.between_event_share)
        if not hasattr(model, "_tau"):  # pygmm offers only the total in public
            raise InputError(
                f"pygmm gives only the total deviation of {self.kind.__name__}. State the share of its variance "
                "that lies between events, as between_event_share."
            )
        return np.interp(np.log(periods), np.log(model.periods), model._tau[model.INDICES_PSA])

    def at(self, magnitude: float, place: Array, vs30: Array, periods: Array, period: Array) -> Array:
        """`spectra` for arrays that broadcast, interpolated from a table: pygmm takes one site at a time."""
        from scipy.ndimage import map_coordinates

        nodes, positions = [], []
        axes = (np.arcsinh(place[..., 0] / 2), np.arcsinh(place[..., 1] / 2), np.log(vs30))
        counts = _DIPPING if self.rupture.dip < 90 else (_DISTANCES, 1, _SOILS)
        for values, most in zip(axes, counts, strict=True):
            extent = np.ptp(values)
            count = most if extent > 1e-9 else 1
            nodes.append(np.linspace(values.min(), values.max(), count))
            positions.append((values - values.min()) / max(extent, 1e-9) * (count - 1))
        grid = product(2 * np.sinh(nodes[0]), 2 * np.sinh(nodes[1]), np.exp(nodes[2]))
        level = logging.root.manager.disable
        try:
            logging.disable(logging.WARNING)  # `extrapolation` says it once
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                table = np.array(
                    [self.spectra(magnitude, (across, past), soil, periods) for across, past, soil in grid]
                )
        finally:
            logging.disable(level)
        if not np.isfinite(table).all():
            raise InputError(f"{self.kind.__name__} gives no finite value for this earthquake.")
        table = table.reshape(*map(len, nodes), 3, -1)
        where = np.broadcast_arrays(*positions, period)
        return np.array([map_coordinates(table[..., row, :], where, order=1, mode="nearest") for row in range(3)])
