"""Adds tests to a model by refitting on its own rows and the new ones together."""

from dataclasses import replace
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing
from calib.fitting.checks.agreement import compare
from calib.fitting.checks.unused import unused_columns
from calib.fitting.demands.analyses import demand_names, read_analyses
from calib.fitting.demands.fit import calibrate_demands
from calib.fitting.demands.wide import as_long
from calib.fitting.fit import calibrate
from calib.fitting.inheritance import TABLE_KEYS, NewTable, read_new_table
from calib.fitting.inputs import blamed_on
from calib.fitting.observations.groups import codes, level_codes
from calib.fitting.observations.meanings import lab_sheet
from calib.fitting.observations.rows import (
    observed_expressions,
    read_records,
    resolve_observed,
    select,
    with_state_names,
)
from calib.fitting.observations.specimens import specimen_names
from calib.fitting.observations.terms import as_typed
from calib.fitting.spec import Spec
from calib.models.equation import Equation
from calib.models.expressions import parse
from calib.models.model import FittedModel
from calib.models.prediction import unmatched_units
from calib.models.records import Records, is_empty
from calib.notices import Log, Notice, note, unused
from calib.tables.documents import read_document
from calib.tables.table import Table, labels
from calib.tables.text import fold


def update(model: FittedModel, data: Any, keys: dict[str, Any], reselect: bool, force: bool) -> FittedModel:
    """`keys` are spec keys that differ for the new table."""
    given = read_new_table(model, data, keys)
    reselect = reselect or given.spec.average
    chosen = _with_bounds(as_typed(model.equation), given.spec)
    everything = replace(chosen, terms=model.provenance["candidates"], constants=tuple(given.spec.constants))
    equation = everything if reselect else chosen
    with blamed_on(given.table.source, given.table.source):
        spec, new, log = _new_records(model, given, equation, everything, "where" in keys)
        old = model.records.join(model.left_out) if len(model.left_out) else model.records
        log.extend(_replicates(old, new, equation.inputs + spec.group, force))
        log.extend(_continued(model, spec, new))
        if reselect and (model.demand or not everything.terms):
            log.notices.append(unused("--reselect", "this model has no terms to choose among"))
        eliminate: bool | None = False
        if reselect and not model.demand:
            # Unless elimination was asked for, a prior's terms stand, as in the first fit.
            eliminate = None if spec.eliminate is None else True
        settings = spec if spec.average else spec.model_copy(update={"eliminate": eliminate})
        fit = calibrate_demands if model.demand else calibrate
        refit = fit(settings, equation, old.join(new), log)
        compare(model, refit, new)
    if not reselect:
        refit.summary.update({"dropped": model.summary["dropped"], "path": model.summary["path"]})
    earlier = {"name": model.name, "n": model.summary["n"], "added": new.source[0], "rows": len(new)}
    provenance = model.provenance | refit.provenance
    provenance |= {"candidates": everything.terms, "updated_from": [*model.provenance["updated_from"], earlier]}
    described = _saved_spec(model.spec, refit.spec)
    return replace(refit, spec=described, provenance=provenance, ranges=model.ranges | refit.ranges)


def _with_bounds(equation: Equation, spec: Spec) -> Equation:
    """The first table need not have met the bounds of y, so a later one may be the first to give them."""
    observed = spec.observed
    if observed is None or spec.kind != "regression":
        return equation
    floor = observed.floor if equation.floor is None else equation.floor
    ceiling = observed.ceiling if equation.ceiling is None else equation.ceiling
    return replace(equation, floor=floor, ceiling=ceiling)


def _new_records(
    model: FittedModel, given: NewTable, equation: Equation, everything: Equation, has_where: bool
) -> tuple[Spec, Records, Log]:
    spec = given.spec
    log = given.log + Log(list(given.table.notices), model.summary["read_as"])
    whole = _own_rows(model, lab_sheet(spec, given.table, model))
    table, left_out = select(whole, spec.where)
    log.extend(left_out)
    if not has_where and len(table) < len(whole):
        cause = f"left out by the saved model's condition, {spec.where}. To take every row, give --where 1."
        log.notices.append(whole.warning("inherited_where", ~np.isin(whole.rows, table.rows), cause))
    table = table.convertible()
    if model.demand:
        if spec.value_columns == "records" and demand_names(spec) != list(model.demand.names):
            spec, table = as_long(spec, table, model.demand.names[0])
        if sorted(demand_names(spec)) != sorted(model.demand.names):
            raise InputError(f"a demand model takes new analyses under its own names: {', '.join(model.demand.names)}.")
        assert spec.observed is not None
        spec = spec.model_copy(
            update={"observed": spec.observed.model_copy(update={"value": model.spec["observed"]["value"]})}
        )
        new = read_analyses(table, spec)
    else:
        assert spec.observed is not None
        form = resolve_observed(spec.observed, table) | ({"states": given.slots} if given.slots else {})
        spec = with_state_names(spec, table)
        new = read_records(table, equation, spec, form, spare=everything)
    log.extend(unmatched_units(table) + unused_columns(spec, table, new))
    # What the rows alone suggested of nesting is judged anew, on all of them.
    return spec, replace(new, nested=model.provenance.get("nested", {})), log + table.log


def _saved_spec(first: dict[str, Any], refit: dict[str, Any]) -> dict[str, Any]:
    """What was given to this update ends with it. A published model's first table sets its columns."""
    of_first = ("eliminate", *TABLE_KEYS)
    saved = {key: own for key, own in refit.items() if key not in of_first}
    saved |= {"observed": refit["observed"]} | {key: first[key] for key in of_first if key in first}
    if (counts := saved["observed"].get("counts")) and "states" in saved:
        # The first table had no column for a state that a later one has.
        missing = len(saved["states"]) + 1 - len(counts)
        saved["observed"] = saved["observed"] | {"counts": counts + ["0"] * missing}
    return saved


def _replicates(old: Records, new: Records, inputs: list[str], force: bool) -> list[Notice]:
    seen = _already_seen(old, new, inputs)
    if not seen.all():
        seen &= ~_unnamed_run_outs(new)
    if not seen.any():
        return []
    if not force:
        raise InputError(
            f"{new.name_rows(seen)}: the model has already seen {'this row' if seen.sum() == 1 else 'these rows'}, "
            "and counting a test twice overstates certainty. Remove what is repeated or, for true replicates, "
            "use --force."
        )
    return [new.warning("replicates", seen, "equal to earlier rows, and counted as replicates.")]


def _unnamed_run_outs(new: Records) -> Array:
    """Their value is where the protocol stops, so different tests share it. Only another column could show a repeat."""
    form = new.forms[0]
    if new.marks or "reached" not in form or "specimen" in form:
        return np.zeros(len(new), dtype=bool)
    reached = [np.broadcast_to(parse(text)(new.columns), len(new)) for text in form["reached"]]
    return np.all(np.array(reached) == 0, axis=0)


def _continued(model: FittedModel, spec: Spec, new: Records) -> list[Notice]:
    """New rows under the name of a specimen that the model has."""
    both = model.records.join(replace(new, nested=model.records.nested))
    old = len(model.records)
    if "specimen" in new.forms[0]:
        names = specimen_names(both)
        specimen = codes(*(both.columns[name] for name in spec.group), names)
    elif like := model.provenance.get("like_specimens"):
        names = labels(both.columns[model.groups[like[-1]]])
        specimen = level_codes(both, model.groups[like[-1]])
    else:
        return []
    continued = np.isin(specimen[old:], specimen[:old])
    if not continued.any():
        return []
    text = (
        f"{new.name_rows(continued)}: these continue the model's "
        f"{listing(list(dict.fromkeys(names[old:][continued])))}. If they are other specimens, give them other names."
    )
    return [note("specimen_continued", text, new.row[continued])]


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
            pairs = zip(own, observed, strict=True)
            keys = [np.append(old.columns[then][earlier], new.columns[now]) for then, now in pairs]
            keys += [
                both.columns[name][rows]
                for name in new.columns
                if name in inputs or (name not in observed and not is_empty(both.columns[name][earlier]).all())
            ]
            keys += [both.marks[name][rows] for name in new.marks if both.marks[name][earlier].any()]
            rounded = [np.char.mod("%.10g", key) if key.dtype.kind == "f" else key for key in keys]
            identity = codes(*rounded)
            seen |= np.isin(identity[len(earlier) :], identity[: len(earlier)])
    return seen
