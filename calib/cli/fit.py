from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import calib
from calib.cli import options as shared
from calib.cli.options import text
from calib.cli.output import present


def fit(
    source: Annotated[Path, Argument(metavar="SPEC.toml|TABLE", help="A spec, or a CSV, TSV, Excel or Parquet table.")],
    output: Annotated[
        Path | None, text("Save the model; with --by, a folder.", "-o", "--output", metavar="MODEL.nc")
    ] = None,
    value: shared.Value = None,
    terms: Annotated[
        list[str] | None,
        text('Candidate terms, as in "1, log(drift), fc". 1 is the constant.', "--terms", "--term", "-t"),
    ] = None,
    transform: Annotated[
        str | None, text("Of the response. Default: none.", metavar="none|log|sqrt|logit|boxcox")
    ] = None,
    power: Annotated[float | None, text("Fix the power of Box-Cox, from 0 to 1.", metavar="NUMBER")] = None,
    scatter: Annotated[list[str] | None, text("Terms with which the log of sigma varies.")] = None,
    increasing: Annotated[list[str] | None, text("The median may not fall as this grows.", metavar="COLUMN")] = None,
    decreasing: Annotated[list[str] | None, text("The median may not rise as this grows.", metavar="COLUMN")] = None,
    kind: Annotated[str | None, text("Default: regression.", metavar="regression|fragility|demand")] = None,
    intensity: Annotated[
        list[str] | None, text("A demand model's intensity; several are ranked.", metavar="COLUMNS")
    ] = None,
    thresholds: Annotated[
        list[str] | None, text("On the first value; each gives a fragility.", metavar="NUMBERS")
    ] = None,
    collapse_above: Annotated[float | None, text("The first value past which it collapsed.", metavar="NUMBER")] = None,
    collapses: Annotated[str | None, text("Default: censored.", metavar="censored|separate")] = None,
    capacity_beta: Annotated[float | None, text("The thresholds' dispersion. Default: 0.", metavar="NUMBER")] = None,
    value_columns: Annotated[
        str | None,
        text("What several --value columns of a demand model are. Default: found.", metavar="demands|records"),
    ] = None,
    per_unit: Annotated[
        list[str] | None, text("Groups whose levels are single specimens, not whole buildings.", metavar="COLUMNS")
    ] = None,
    group: Annotated[
        list[str] | None, text("Programme or specimen effects; may be repeated.", metavar="COLUMN")
    ] = None,
    where: shared.Where = None,
    deterministic: Annotated[str | None, text("An existing formula that the terms correct.")] = None,
    factor: Annotated[str | None, text("The response is this formula times the model.")] = None,
    keep: Annotated[list[str] | None, text("Terms never to drop.")] = None,
    eliminate: Annotated[
        bool | None, Option(help="Drop uninformative terms, as by default.", show_default=False)
    ] = None,
    average: Annotated[
        bool | None, Option("--average", help="Average over sets of terms, in place of dropping them.")
    ] = None,
    tolerance: Annotated[
        float | None, text("The rise in model error that stops elimination. Default: 0.02.", metavar="SHARE")
    ] = None,
    keep_beyond: Annotated[
        float | None,
        text("Never drop a term this many deviations from zero. Default: 3; inf for none.", metavar="NUMBER"),
    ] = None,
    reached: shared.Reached = None,
    floor: shared.Floor = None,
    ceiling: shared.Ceiling = None,
    lower: shared.Lower = None,
    upper: shared.Upper = None,
    demand: shared.Demand = None,
    failed: shared.Failed = None,
    of: shared.Of = None,
    state: shared.State = None,
    specimen: shared.Specimen = None,
    counts: shared.Counts = None,
    states: Annotated[list[str] | None, text("The damage states, from least to most.", metavar="NAMES")] = None,
    demand_type: Annotated[
        str | None,
        text("A fragility's demand, or a loss ratio's intensity: PID, PFA, PGA, SA(1.0), ...", metavar="CODE"),
    ] = None,
    unit: shared.Unit = None,
    units: Annotated[
        list[str] | None, text('The inputs\' units, as in "fc=MPa, drift=%".', metavar="NAME=UNIT")
    ] = None,
    shared_beta: Annotated[
        bool | None,
        Option(
            "--shared-beta/--separate-betas",
            help="One beta for all states, as by default.",
            show_default=False,
        ),
    ] = None,
    by: Annotated[str | None, text("Fit one model for each value of this column.", metavar="COLUMN")] = None,
    prior: Annotated[str | None, text("Start from a FEMA P-58 or Hazus curve.", metavar="ID")] = None,
    library: shared.Library = None,
    median: Annotated[
        list[float] | None, text("Start from this median; repeat for each state.", metavar="NUMBER")
    ] = None,
    beta: Annotated[list[float] | None, text("With this dispersion.", metavar="NUMBER")] = None,
    worth: shared.Worth = None,
    name: shared.Name = None,
    sheet: shared.Sheet = None,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    sampler: Annotated[str | None, text("Default: auto.", metavar="auto|exact|metropolis|nuts")] = None,
    draws: Annotated[int | None, text("Posterior draws in all. Default: 4000 to 32000.", metavar="N")] = None,
    seed: shared.Seed = None,
    write_spec: Annotated[
        Path | None, text("Write these settings as a spec for next time.", metavar="SPEC.toml")
    ] = None,
    report: shared.Report = None,
    scheduler: shared.Scheduler = None,
    verbose: shared.Verbose = False,
    as_json: shared.Json = False,
) -> None:
    """Fit a model to a table of tests.

    \b
    calib fit spec.toml -o model.nc
    calib fit tests.csv --value crack_length --terms "1, log(drift), fc" --transform log -o model.nc
    calib fit tests.csv --kind fragility --value drift --demand-type PID --unit % -o model.nc
    """
    keys = dict(locals())
    for other in ("source", "output", "write_spec", "report", "as_json", "verbose", "scheduler"):
        del keys[other]
    curve = {
        "id": keys.pop("prior"),
        **{key: keys.pop(key) for key in ("library", "median", "beta", "worth")},
    }
    keys["prior"] = {key: given for key, given in curve.items() if given is not None} or None
    for key in ("terms", "keep", "group", "per_unit", "scatter", "increasing", "decreasing", "counts", "states"):
        keys[key] = shared.split(keys[key])
    for key in ("intensity", "thresholds"):
        keys[key] = shared.split(keys[key])
    if (kind or "").casefold() == "demand":
        keys["value"] = shared.split(value)
    keys["units"] = shared.pairs(shared.split(units), "--units", "fc=MPa")
    if prior or median:
        keys["kind"] = kind or "fragility"

    result = calib.fit(source, scheduler=scheduler, **keys)
    closing = ["Not saved: add -o MODEL.nc to keep it."]
    if write_spec:
        _write_spec(source, keys, write_spec)
    if output:
        result.save(output)
        closing = [f"Saved: {output}"]
        if not (report or isinstance(result, dict)):
            closing.append(f"For figures: calib show {output} --report DIR")
    if write_spec:
        closing.append(f"Spec: {write_spec}")
    present(result, as_json, report, *closing, verbose=verbose)


def _write_spec(source: Path, keys: dict[str, Any], path: Path) -> None:
    from calib.api.fitting import spec_document
    from calib.tables.documents import write_document

    write_document(spec_document(source, None, keys), path, ("data", "library"))
