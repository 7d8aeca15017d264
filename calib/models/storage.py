"""The saved model: one NetCDF file in ArviZ's layout. docs/model-file.md describes it."""

import io
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.models.demands import DemandModel
from calib.models.effects import GroupEffects
from calib.models.equation import Category, Equation, ScatterTerm
from calib.models.model import FittedModel
from calib.models.posterior import Posterior
from calib.models.records import Records
from calib.models.transforms import TRANSFORMS
from calib.notices import UNCLASSIFIED, warning
from calib.tables import limits
from calib.tables.table import labels
from calib.tables.text import fold, read_bytes

FORMAT_VERSION = 4
_HDF5 = b"\x89HDF\r\n\x1a\n"
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"  # how NetCDF 4 marks one


def to_bytes(model: FittedModel) -> bytes:
    import h5netcdf

    records = model.records
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["created_by"] = "calib"
        file.attrs["name"] = model.name
        file.attrs["warnings"] = json.dumps(model.summary["warnings"])
        described = {
            "equation": asdict(model.equation),
            "groups": model.groups,
            "ranges": model.ranges,
            "spec": model.spec,
            "summary": model.summary,
            "provenance": model.provenance,
            "columns": list(records.columns),
            "marks": list(records.marks),
            "forms": records.forms,
            "nested": records.nested,
        }
        if model.demand:
            own = {key: value for key, value in vars(model.demand).items() if key not in ("equation", "draws")}
            described["demand"] = own | {"correlation": model.demand.correlation.tolist()}
        for key, value in described.items():
            file.attrs[key] = json.dumps(value)
        _write_posterior(file.create_group("posterior"), model)
        if len(records):
            _write_records(file.create_group("constant_data"), records, model.effects)
            if len(model.left_out):
                _write_records(file.create_group("left_out"), model.left_out, ())
            group = file.create_group("observed_data")
            group.dimensions["observation"] = len(model.observations["lower"])
            for name, values in model.observations.items():
                _put(group, name, ("observation",), values)
    return buffer.getvalue()


def _put(group: Any, name: str, dimensions: tuple[str, ...], values: Array) -> Any:
    if values.dtype == object:
        import h5py

        return group.create_variable(name, dimensions, data=values, dtype=h5py.string_dtype())
    # The checksum makes a damaged file an error, where it would otherwise be wrong numbers.
    # Draws are noise, which takes long to compress and shrinks little.
    compression = None if "draw" in dimensions else "gzip"
    return group.create_variable(name, dimensions, data=values, fletcher32=True, compression=compression)


def _write_posterior(group: Any, model: FittedModel) -> None:
    posterior = model.posterior
    shape = (posterior.chains, len(posterior) // posterior.chains)
    for name, size in zip(("chain", "draw"), shape, strict=True):
        group.dimensions[name] = size
        _put(group, name, (name,), np.arange(size))
    separate = posterior.sigma.shape[1] > 1
    variables = [
        ("theta", posterior.theta, "term", model.equation.coefficients),
        ("sigma", posterior.sigma, "state" if separate else None, model.equation.states),
        ("tau", posterior.tau, "group", model.groups),
        ("state_correlation", posterior.state_correlation, None, ()),
        ("constants", posterior.constants, "constant", model.equation.constants),
        ("lambda", posterior.power, None, ()),
        ("scatter", posterior.gamma, "scatter_term", list(model.equation.scatter_terms)),
        *((f"effect_{at}", own.draws, f"level_{at}", own.levels) for at, own in enumerate(model.effects)),
    ]
    if demand := model.demand:
        thetas = [f"{name}: {term}" for name in demand.names for term in model.equation.terms]
        thetas = [*(f"{name}: log median" for name in demand.curves), *thetas, "share"]
        thetas = thetas[: demand.draws.theta.shape[1]]
        variables += [
            ("demand_theta", demand.draws.theta, "demand_term", thetas),
            ("demand_sigma", demand.draws.sigma, "demand_scatter", [*demand.curves, *demand.names]),
        ]
    for name, draws, dimension, names in variables:
        if draws is None or not draws.size:
            continue
        if dimension is None:
            _put(group, name, ("chain", "draw"), draws.reshape(shape))
            continue
        group.dimensions[dimension] = len(names)
        _put(group, dimension, (dimension,), np.array(names, dtype=object))
        _put(group, name, ("chain", "draw", dimension), draws.reshape(*shape, -1))


def _write_records(group: Any, records: Records, effects: tuple[GroupEffects, ...]) -> None:
    group.dimensions["record"] = len(records)
    for name in ("source", "row", "form"):
        _put(group, name, ("record",), getattr(records, name))
    # A column's own name may hold signs that NetCDF forbids.
    for at, (name, values) in enumerate(records.columns.items()):
        _put(group, f"column_{at}", ("record",), values).attrs["long_name"] = name
    for at, own in enumerate(effects):
        _put(group, f"level_of_record_{at}", ("record",), own.of_record)
    if records.marks:
        group.dimensions["mark"] = len(records.marks)
        _put(group, "marks", ("mark", "record"), np.array(list(records.marks.values())))


def load_model(path: Path) -> FittedModel:
    # NetCDF is HDF5 underneath. Read as that, it takes a fifth of the time, since no dimensions are looked up.
    import h5py

    content = read_bytes(path, 5 * limits.TABLE_BYTES)
    foreign = InputError(f"{path}: not a model saved by calib. Make one with `calib fit SPEC.toml -o MODEL.nc`.")
    if not content.startswith(_HDF5):
        raise foreign
    try:
        with h5py.File(io.BytesIO(content), "r") as file:
            if _text(file.attrs.get("created_by")) != "calib":
                raise foreign
            version = int(np.asarray(file.attrs["format_version"]).item())
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path}: saved by a newer calib, in format version {version}; this one reads up to "
                    f"{FORMAT_VERSION}. Upgrade calib."
                )
            return _read(file)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, AttributeError):
        raise InputError(f"{path}: the model file is damaged or cut short. Copy or fit it again.") from None


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _variables(group: Any) -> dict[str, Array]:
    """A dimension that has no labels is an empty stand-in in the file, and is left out."""
    return {
        name: _get(variable)
        for name, variable in group.items()
        if not _text(variable.attrs.get("NAME")).startswith(_BARE_DIMENSION)
    }


def _get(variable: Any) -> Array:
    if np.prod(variable.shape, dtype=float) > 5 * limits.CELLS:
        raise ValueError("larger than any model")
    values = variable[...]
    if values.dtype == object:
        return np.array([_text(text) for text in values], dtype=object)
    return values


def _equation(given: dict[str, Any]) -> Equation:
    """An earlier format version lacks some keys, and their defaults mean what it did."""
    fields: dict[str, Any] = given | {
        key: tuple(given.get(key, ())) for key in ("states", "constants", "states_below", "states_above")
    }
    scatter_terms = given.get("scatter_terms", {})
    fields["scatter_terms"] = {name: ScatterTerm(**own) for name, own in scatter_terms.items()}
    fields["categories"] = {
        name: Category(own["column"], own["is_text"], tuple(own["levels"]))
        for name, own in given.get("categories", {}).items()
    }
    return Equation(**fields)


def _nested(records: Records, effects: list[GroupEffects]) -> dict[str, list[str]]:
    """Format version 2 shows it only by a group's having more levels than labels."""
    return {
        own.group: [other.group for other in effects if other is not own and own.lies_within(other)]
        for own in effects
        if len(own.levels) > len(set(map(fold, labels(records.columns[own.group]))))
    }


def _summary(given: Any) -> Any:
    """Before format version 3, a warning was its text alone."""
    if "notices" in given:
        return given
    notices = [
        warning("not_converged" if text.startswith("NOT CONVERGED") else UNCLASSIFIED, text)
        for text in given["warnings"]
    ]
    return given | {"notices": notices, "read_as": []}


def _read(file: Any) -> FittedModel:
    def described(key: str) -> Any:
        return json.loads(file.attrs[key])

    equation = _equation(described("equation"))
    groups = tuple(described("groups"))
    draws = _variables(file["posterior"])
    chains = draws["sigma"].shape[0]
    size = draws["sigma"].shape[0] * draws["sigma"].shape[1]
    posterior = Posterior(
        draws.get("theta", np.empty(0)).reshape(size, len(equation.coefficients)),
        draws["sigma"].reshape(size, -1),
        draws.get("tau", np.empty(0)).reshape(size, len(groups)),
        draws["state_correlation"].ravel() if "state_correlation" in draws else None,
        chains,
        constants=draws["constants"].reshape(size, len(equation.constants)) if equation.constants else None,
        power=draws["lambda"].reshape(size) if equation.fits_power else None,
        gamma=draws["scatter"].reshape(size, len(equation.scatter_terms)) if equation.scatter_terms else None,
    )
    if equation.transform not in TRANSFORMS or not np.isfinite(posterior.matrix()).all():
        raise ValueError("not a usable model")

    def read_records(group: str) -> Records:
        if group not in file:
            return Records()
        held = _variables(file[group])
        return Records(
            {name: held[f"column_{at}"] for at, name in enumerate(described("columns"))},
            {name: held["marks"][at] for at, name in enumerate(described("marks"))},
            held["source"],
            held["row"],
            held["form"],
            tuple(described("forms")),
        )

    records = read_records("constant_data")
    observations = {}
    effects = []
    if len(records):
        observations = _variables(file["observed_data"])
        for at, group in enumerate(groups if "effect_0" in draws else ()):
            levels = tuple(draws[f"level_{at}"])
            own = draws[f"effect_{at}"].reshape(size, len(levels))
            of_record = _get(file["constant_data"][f"level_of_record_{at}"])
            effects.append(GroupEffects(group, levels, own, of_record))
        nested = described("nested") if "nested" in file.attrs else _nested(records, effects)
        records = replace(records, nested=nested)
    demand = None
    if "demand" in file.attrs:
        given: Any = {key: tuple(own) if isinstance(own, list) else own for key, own in described("demand").items()}
        theta, sigma = (draws[f"demand_{name}"].reshape(size, -1) for name in ("theta", "sigma"))
        joint = replace(posterior, theta=theta, sigma=sigma, tau=np.empty((size, 0)))
        given |= {"correlation": np.array(given["correlation"]), "equation": equation, "draws": joint}
        demand = DemandModel(**given)
    return FittedModel(
        demand=demand,
        effects=tuple(effects),
        name=_text(file.attrs["name"]),
        equation=equation,
        posterior=posterior,
        groups=groups,
        ranges=described("ranges"),
        spec=described("spec"),
        summary=_summary(described("summary")),
        records=records,
        left_out=read_records("left_out"),
        observations=observations,
        provenance=described("provenance"),
    )
