"""Runs nutpie on the compiled density. Whatever depends on nutpie's version belongs here.

The density is handed over as a C function, the way nutpie runs a PyMC model. Through its Python
interface the chains would share one core, and sampling would take four times as long.
"""

import dataclasses
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.fitting.samplers.density import copy_point, evaluate, pack
from calib.parallel import cores

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # ArviZ's notices, which come with nutpie
    import nutpie
    from nutpie.compile_pymc import CompiledPyMCModel


@cache
def _callbacks() -> tuple[Any, ...]:
    pointer, size = numba.types.CPointer(numba.float64), numba.uint64
    wanted = (
        (evaluate, numba.int64(size, pointer, pointer, pointer, pointer)),
        (copy_point, numba.int64(size, size, pointer, pointer, pointer)),
    )
    try:
        return tuple(numba.cfunc(signature, cache=True)(function) for function, signature in wanted)
    except RuntimeError:  # no folder can be written to
        return tuple(numba.cfunc(signature)(function) for function, signature in wanted)


def run(arguments: tuple[Array, ...], start: Callable[[int], Array], **settings: Any) -> tuple[Array, int]:
    """Draws as (chain, draw, coordinate), and the number of divergences. `settings` go to `nutpie.sample`."""
    size = len(start(0))
    density, expand = _callbacks()
    fields: dict[str, Any] = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
    fields.update(
        compiled_logp_func=density,
        compiled_expand_func=expand,
        initial_point_func=start,
        user_data=pack(*arguments),
        n_expanded=size,
        shape_info=(["q"], [slice(size)], [(size,)]),
        dims={},
        _coords={},
        _n_dim=size,
        _shapes={"q": (size,)},
    )
    try:
        trace = nutpie.sample(
            CompiledPyMCModel(**fields),
            cores=min(cores(), 4),
            save_warmup=False,
            progress_bar=False,
            **settings,
        )
    except RuntimeError as error:
        raise InputError(f"the sampler could not start ({error}). Are some values far out of scale?") from None
    q = np.asarray(trace["posterior"]["q"])
    if q.shape[:2] != (settings["chains"], settings["draws"]) or np.isnan(q).any():
        raise KeyboardInterrupt  # nutpie answers an interrupt with the draws so far
    return q, int(np.asarray(trace["sample_stats"]["diverging"]).sum())
