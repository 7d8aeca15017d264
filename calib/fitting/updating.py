"""Adds tests to a model by refitting on its own rows and the new ones together."""

from dataclasses import replace
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.fitting.checks.agreement import compare
from calib.fitting.checks.unused import unused_columns
from calib.fitting.demands.analyses import read_analyses
from calib.fitting.demands.fit import calibrate_demands
from calib.fitting.fit import calibrate
from calib.fitting.inputs import blamed_on, read_spec_table
from calib.fitting.observations.groups import codes
from calib.fitting.observations.meanings import lab_sheet
from calib.fitting.observations.rows import (
    observed_expressions,
    read_records,
    resolve_observed,
    select,
    with_state_names,
)
from calib.fitting.observations.terms import as_typed
from calib.fitting.spec import Spec
from calib.models.model import FittedModel
from calib.models.prediction import unmatched_units
from calib.models.records import Records, is_empty
from calib.notices import Log, unused
from calib.tables.documents import read_document
from calib.tables.table import Table
from calib.tables.text import fold

_READING_KEYS = ("sheet", "encoding", "decimal")


def update(model: FittedModel, data: Any, keys: dict[str, Any], reselect: bool, force: bool) -> FittedModel:
    """`keys` are spec keys that differ for the new table."""
    inherited = {key: value for key, value in model.spec.items() if key not in _READING_KEYS}
    spec = read_document(inherited | keys, "update").checked(Spec)
    if spec.observed is None:
        raise InputError(
            f"The model '{model.name}' has no [observed] section. Say what the new table holds, as in --value COLUMN."
        )
    table = read_spec_table(spec, data)
    reselect = reselect or spec.average
    everything = replace(
        as_typed(model.equation), terms=model.provenance["candidates"], constants=tuple(spec.constants)
    )
    equation = everything if reselect else as_typed(model.equation)
    with blamed_on(table.source, table.source):
        table = _own_rows(model, lab_sheet(spec, table, model))
        table, left_out = select(table, spec.where)
        table = table.convertible()
        form = resolve_observed(spec.observed, table)
        spec = with_state_names(spec, table)
        if (
            model.demand
            and keys.get("observed", {}).get("value", model.spec["observed"]["value"])
            != model.spec["observed"]["value"]
        ):
            raise InputError(f"a demand model takes new analyses under its own names: {', '.join(model.demand.names)}.")
        new = (
            read_analyses(table, spec) if model.demand else read_records(table, equation, spec, form, spare=everything)
        )
        # What the rows alone suggested is judged anew on all of them.
        new = replace(new, nested=model.provenance.get("nested", {}))
        log = Log([*table.notices, *left_out, *unmatched_units(table)], model.summary["read_as"]) + table.log
        log.extend(unused_columns(spec, table, new))
        if reselect and (model.demand or not everything.terms):
            log.notices.append(unused("--reselect", "this model has no terms to choose among"))
        old = model.records.join(model.left_out) if len(model.left_out) else model.records
        seen = _already_seen(old, new, equation.inputs + spec.group)
        if seen.any() and not force:
            raise InputError(
                f"{new.name_rows(seen)}: the model has already seen {'this row' if seen.sum() == 1 else 'these rows'}, "
                "and counting a test twice overstates certainty. Remove what is repeated or, for true replicates, "
                "use --force."
            )
        if seen.any():
            log.notices.append(new.warning("replicates", seen, "equal to earlier rows, and counted as replicates."))
        settings: dict[str, Any] = {} if spec.average else {"eliminate": reselect and not model.demand}
        if model.equation.states and len(model.equation.states) >= len(
            form.get("value") or form.get("lower") or form.get("upper") or form.get("counts", [])[1:]
        ):
            settings["states"] = spec.states or _given_names(model)
        refit = (calibrate_demands if model.demand else calibrate)(
            spec.model_copy(update=settings), equation, old.join(new), log
        )
        compare(model, refit, new)
    if not reselect:
        refit.summary.update({"dropped": model.summary["dropped"], "path": model.summary["path"]})
    earlier = {"name": model.name, "n": model.summary["n"], "added": new.source[0], "rows": len(new)}
    provenance = model.provenance | refit.provenance
    provenance |= {
        "candidates": everything.terms,
        "updated_from": [*model.provenance["updated_from"], earlier],
    }
    described = {key: value for key, value in refit.spec.items() if key != "eliminate"}
    described |= {key: model.spec[key] for key in ("eliminate", "data") if key in model.spec}
    return replace(refit, spec=described, provenance=provenance, ranges=model.ranges | refit.ranges)


def with_effects(model: FittedModel) -> FittedModel:
    """A file of format version 1 has no group effects, but it has the rows to fit them from again."""
    if model.effects or not model.groups:
        return model
    spec = read_document(model.spec, "saved spec").checked(Spec)
    settings = {
        "sampler": "auto",
        "states": list(model.equation.states) or None,
        "eliminate": None if spec.average else False,
    }
    return calibrate(spec.model_copy(update=settings), as_typed(model.equation), model.records, Log())


def _given_names(model: FittedModel) -> list[str] | None:
    """Numbered states are left open, since new tests may reach a higher one."""
    states = list(model.equation.states)
    return None if states == [f"DS{state + 1}" for state in range(len(states))] else states


def _own_rows(model: FittedModel, table: Table) -> Table:
    """A model fitted with `by` takes only the rows of its own value."""
    by = model.provenance.get("by")
    if by is None or by["column"] not in table:
        return table
    own = np.array([fold(text) == fold(by["value"]) for text in table.text(by["column"])])
    if not own.any():
        raise InputError(f"no row has {by['column']} = '{by['value']}', which this model is for.")
    return table.take(own)


def _already_seen(old: Records, new: Records, inputs: list[str]) -> Array:
    """New rows that equal an old one in every column that both have, such as a specimen's name."""
    seen = np.zeros(len(new), dtype=bool)
    observed = [name for expression in observed_expressions(new.forms[0]) for name in expression.names]
    both = old.join(new)
    for at, form in enumerate(old.forms):
        # The same measurement may come under another column name.
        own = [name for expression in observed_expressions(form) for name in expression.names]
        if form.keys() != new.forms[0].keys() or len(own) != len(observed):
            continue
        for source in set(old.source[old.form == at]):
            earlier = np.flatnonzero((old.form == at) & (old.source == source))
            rows = np.concatenate([earlier, len(old) + np.arange(len(new))])
            keys = [np.append(old.columns[a][earlier], new.columns[b]) for a, b in zip(own, observed, strict=True)]
            keys += [
                both.columns[name][rows]
                for name in new.columns
                if name in inputs or (name not in observed and not is_empty(both.columns[name][earlier]).all())
            ]
            keys += [both.marks[name][rows] for name in new.marks if both.marks[name][earlier].any()]
            identity = codes(*(key if key.dtype.kind != "f" else np.char.mod("%.10g", key) for key in keys))
            seen |= np.isin(identity[len(earlier) :], identity[: len(earlier)])
    return seen
