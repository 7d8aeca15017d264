"""A spec with its table read: what a fit starts from."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

from calib.errors import InputError, suggest
from calib.exchange.libraries import find_fragility
from calib.fitting.checks.agreement import compare
from calib.fitting.checks.unused import unused_columns, unused_keys
from calib.fitting.demands.analyses import demand_equation, for_intensity, read_analyses
from calib.fitting.demands.fit import calibrate_demands
from calib.fitting.demands.ranking import rank_intensities
from calib.fitting.demands.wide import as_long, is_wide
from calib.fitting.fit import calibrate
from calib.fitting.observations.meanings import lab_sheet, with_table_units
from calib.fitting.observations.nesting import with_plain_groups
from calib.fitting.observations.rows import (
    expected_names,
    read_equation,
    read_records,
    resolve_observed,
    select,
    with_state_names,
)
from calib.fitting.spec import Spec
from calib.models.equation import Equation
from calib.models.model import FittedModel
from calib.models.records import Records
from calib.notices import Log, add_notices, warning
from calib.results.fit import RankedIntensity
from calib.tables.documents import Document
from calib.tables.meaning import Meaning, convert, to_inside
from calib.tables.reading import read_table
from calib.tables.table import Table


@contextmanager
def blamed_on(source: str, *others: str) -> Iterator[None]:
    """Numerical code does not know the file; this puts its name in front."""
    try:
        yield
    except InputError as error:
        if str(error).startswith((source, *others, *(PurePath(other).name for other in others))):
            raise
        raise InputError(f"{source}{', ' if str(error).startswith('key ') else ': '}{error}") from None


@dataclass(frozen=True)
class FitInput:
    spec: Spec
    source: str
    table: Table | None  # the rows that meet `where`
    said: Log  # of the spec, and of finding the table's rows
    library_entry: dict[str, Any]
    ranking: list[RankedIntensity] = field(default_factory=list)
    nested: dict[str, list[str]] = field(default_factory=dict)  # as `group` states it
    record_columns: list[str] | None = None  # of a demand model's table, as it was given

    def blame(self) -> Any:
        return blamed_on(self.source, *([self.table.source] if self.table is not None else []))

    def in_table_units(self) -> "FitInput":
        assert self.table is not None
        with self.blame():
            spec, table = with_table_units(self.spec, self.table)
        return replace(self, spec=spec, table=table)

    def candidates(self) -> Equation:
        spec = self.spec
        equation = (demand_equation if spec.kind == "demand" else read_equation)(spec, self.table)
        for name in spec.ranges:
            if name not in equation.inputs:
                raise InputError(f"key 'ranges.{name}': not an input of the model. {suggest(name, equation.inputs)}")
        for term, own in equation.scatter_terms.items():
            if equation.has_constant(own.expression):
                raise InputError(f"key 'scatter': '{term}' holds a constant, so it has no mean to be centred on.")
        for name in equation.constants:
            if self.table is not None and name in self.table.names:
                raise InputError(f"key 'constants.{name}': the table has a column of this name. Rename one of them.")
            if name not in equation.keeping(equation.terms).constants:
                raise InputError(
                    f"key 'constants.{name}': neither a term, the factor nor the deterministic formula holds it."
                )
        of_median = replace(equation, scatter_terms={})
        numbers = [name for name in of_median.inputs if name not in equation.text_inputs]
        of_categories = {own.column for own in equation.categories.values()}
        numbers = [name for name in numbers if name not in of_categories]
        for key, names in (("increasing", spec.increasing), ("decreasing", spec.decreasing)):
            if unknown := [name for name in names if name not in numbers]:
                name = unknown[0]
                raise InputError(
                    f"key '{key}': '{name}' is not a number that the median depends on. {suggest(name, numbers)}"
                )
        if spec.demand_type and not spec.measured_type:
            quantity = Meaning.of(spec.demand_type).quantity
            if not any(Meaning(spec.units.get(name)).quantity == quantity for name in numbers):
                raise InputError(
                    "'demand_type' needs kind = \"fragility\" (--kind fragility). In a model of loss it is the type of "
                    f"an input, and then 'units' must give that input a unit of {quantity}."
                )
        if self.table is None and not _needs_no_rows(spec):
            raise InputError("'scatter', [constants], 'increasing' and 'decreasing' need a table of tests.")
        return equation

    def records(self) -> Records:
        if self.table is None or self.spec.observed is None:
            return Records()
        if self.spec.kind == "demand":
            return replace(read_analyses(self.table, self.spec), nested=self.nested)
        form = resolve_observed(self.spec.observed, self.table)
        return replace(read_records(self.table, self.candidates(), self.spec, form), nested=self.nested)

    @property
    def log(self) -> Log:
        """Whole once the records have been read."""
        return self.said + (self.table.log if self.table is not None else Log())


def _needs_no_rows(spec: Spec) -> bool:
    return not (spec.scatter or spec.constants or spec.increasing or spec.decreasing)


def read_input(document: Document) -> FitInput:
    spec = document.checked(Spec)
    entry: dict[str, Any] = {}
    log = Log()
    if spec.prior and spec.prior.id:
        with blamed_on(document.source):
            spec, entry = _with_library_curve(spec, document, log)
    if spec.shared_beta is None and spec.prior and len(set(spec.prior.beta or [])) > 1:
        spec = spec.model_copy(update={"shared_beta": False})
    if spec.data is None:
        if spec.prior is None:
            raise document.fault("data", "name the table of tests, or give a [prior] to state a published model.")
        name = spec.name or spec.prior.id or PurePath(document.source).stem
        return FitInput(spec.model_copy(update={"name": name}), document.source, None, log, entry)
    if spec.observed is None:
        raise document.fault("observed", 'say what was measured, as in value = "crack_length" (--value).')
    table = read_table(
        document.locate(spec.data), expected_names(spec), sheet=spec.sheet, encoding=spec.encoding, decimal=spec.decimal
    )
    observed = spec.observed
    spec, nested = with_plain_groups(spec, table)
    with blamed_on(document.source, table.source):
        table, notices = select(lab_sheet(spec, table), spec.where)
    fallback = PurePath(spec.data).stem if isinstance(spec.data, str | PurePath) else spec.kind
    name = spec.name or (spec.prior and spec.prior.id) or (observed.per_state or [fallback])[0]
    name = spec.name or fallback if spec.kind == "demand" else name
    spec = with_state_names(spec, table).model_copy(update={"name": name})
    given = FitInput(spec, document.source, table, log + Log([*table.notices, *notices]), entry, nested=nested)
    if spec.kind == "demand":
        with given.blame():
            if is_wide(spec, table):
                spec, table = as_long(spec, table)
                given = replace(given, spec=spec, table=table, record_columns=observed.value)
        given = _with_best_intensity(given)
    # With `by`, each part may have a unit of its own.
    return given if spec.by else given.in_table_units()


def _with_best_intensity(given: FitInput) -> FitInput:
    spec, notices = given.spec, []
    assert given.table is not None
    with given.blame():
        ranking = []
        if len(spec.intensity) > 1:
            ranking = rank_intensities(spec, replace(given.table, log=Log()))
    best = ranking[0]["intensity"] if ranking else spec.intensity[0]
    if best != spec.intensity[0] and spec.demand_type:
        notices.append(
            warning(
                "untyped_intensity",
                f"The best intensity is {best}, but demand_type = '{spec.demand_type}' is taken to describe the first, "
                f"{spec.intensity[0]}. To export the model or use it in a portfolio, fit {best} alone with its own "
                "type.",
            )
        )
        spec = spec.model_copy(update={"demand_type": None})
    if best != spec.intensity[0] and not given.table.meaning(best).can_become(Meaning(spec.unit)):
        spec = spec.model_copy(update={"unit": None})
    spec = for_intensity(spec, best)
    with given.blame():
        return replace(
            given, spec=spec, table=lab_sheet(spec, given.table), said=given.said + Log(notices), ranking=ranking
        )


def _with_library_curve(spec: Spec, document: Document, log: Log) -> tuple[Spec, dict[str, Any]]:
    """Writes the library's numbers into the spec, so that the saved model does not need the library."""
    assert spec.prior and spec.prior.id
    if spec.prior.median or spec.prior.beta:
        raise InputError("key 'prior': give an id, or a median and beta, not both.")
    entry = find_fragility(spec.prior.id, spec.prior.library, document.locate)
    if entry.others:
        raise InputError(f"key 'prior': {entry.id} is not a plain lognormal curve, so it cannot be a prior.")
    wanted = Meaning.of(spec.demand_type, spec.unit, "the spec")
    if wanted.kind not in (None, entry.demand.kind):
        raise InputError(f"key 'demand_type': {entry.id} depends on {entry.demand.kind}, not {spec.demand_type}.")
    wanted = Meaning.of(wanted.completed(entry.demand).label, spec.unit or entry.demand.inside.unit, "the spec")
    factor = convert(entry.demand, wanted, log, entry.id) / to_inside(entry.demand)
    medians = [median * factor for median in entry.medians]
    library = spec.prior.library and PurePath(spec.prior.library).name
    prior = spec.prior.model_copy(update={"median": medians, "beta": list(entry.betas), "library": library})
    described = {
        "id": entry.id,
        "offset": entry.offset,
        "directional": entry.directional,
        "weights": entry.weights,
    }
    return spec.model_copy(update={"prior": prior, "unit": wanted.unit, "demand_type": wanted.label}), described


def fit_input(given: FitInput) -> FittedModel:
    spec = given.spec
    with given.blame():
        candidates = given.candidates()
        records = given.records()
        log = given.log
        if given.table is not None:
            log.extend(unused_columns(spec, given.table, records))
        model = (calibrate_demands if spec.kind == "demand" else calibrate)(spec, candidates, records, log)
        add_notices(model.summary, unused_keys(spec, given.table, candidates, len(model.equation.states)))
        if given.ranking:
            model.summary["ranking"] = given.ranking
        if len(records) and _prior_is_whole_model(spec, model.equation.states, candidates):
            alone = spec.model_copy(update={"sampler": "auto", "states": list(model.equation.scale) or None})
            compare(calibrate(alone, candidates, Records(), Log()), model, model.records)
    if given.record_columns:
        model.provenance["record_columns"] = given.record_columns
    if given.nested:
        model.provenance["nested"] = given.nested
    if given.library_entry:
        model.provenance["library"] = given.library_entry
    return model


def _prior_is_whole_model(spec: Spec, states: tuple[str, ...], candidates: Equation) -> bool:
    stated = len(spec.prior.median or spec.prior_terms) if spec.prior else -1
    return (
        _needs_no_rows(spec)
        and not (candidates.categories or candidates.fits_power)
        and stated == len(states) + len(candidates.terms)
    )
