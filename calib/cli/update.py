from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import calib
from calib.cli import options as shared
from calib.cli.output import present
from calib.notices import add_notices, unused


def update(
    model: Annotated[str, Argument(metavar="MODEL.nc|ID", help="A saved model, or a FEMA P-58 or Hazus ID.")],
    table: Annotated[Path, Argument(metavar="TABLE", help="The new tests.")],
    output: Annotated[Path, shared.text("Where to save the updated model.", "-o", "--output", metavar="NEW.nc")],
    reselect: Annotated[bool, Option("--reselect", help="Run the elimination again, from all the candidates.")] = False,
    force: Annotated[bool, Option("--force", help="Accept rows equal to earlier ones, as true replicates.")] = False,
    worth: shared.Worth = None,
    unit: shared.Unit = None,
    library: shared.Library = None,
    value: shared.Value = None,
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
    where: shared.Where = None,
    name: shared.Name = None,
    sheet: shared.Sheet = None,
    encoding: shared.Encoding = None,
    decimal: shared.Decimal = None,
    seed: shared.Seed = None,
    report: shared.Report = None,
    verbose: shared.Verbose = False,
    as_json: shared.Json = False,
) -> None:
    """Add tests to a model, as if all had been fitted together.

    The new table is read as the first one was, unless the options say otherwise.

    \b
    calib update model.nc new_tests.csv -o updated.nc
    calib update B.10.44.001 tests.csv --worth 10 --value drift --unit % -o updated.nc
    """
    counts = shared.split(counts)
    keys = dict(locals())
    for other in (
        "model",
        "table",
        "output",
        "reselect",
        "force",
        "worth",
        "unit",
        "library",
        "report",
        "verbose",
        "as_json",
    ):
        del keys[other]
    if Path(model).is_file() or model.lower().endswith(".nc"):
        from calib.tables.writing import spare_inputs

        if worth is not None or unit is not None or library is not None:
            raise calib.InputError("--worth, --unit and --library go with a library ID. A saved model knows its own.")
        spare_inputs([output], [Path(model)])
        result = calib.load(model).update(table, reselect=reselect, force=force, **keys)
    else:
        prior = {
            key: given for key, given in {"id": model, "worth": worth, "library": library}.items() if given is not None
        }
        result = calib.fit(data=table, kind="fragility", prior=prior, unit=unit, **keys)
        for key in ("where", "sheet", "encoding", "decimal"):  # as in any update, these end with their table
            result._fitted.spec.pop(key, None)
        flags = [flag for flag, is_given in (("--reselect", reselect), ("--force", force)) if is_given]
        add_notices(result._fitted.summary, [unused(flag, "a library's curve has no terms or rows") for flag in flags])
    result.save(output)
    present(result, as_json, report, f"Saved: {output}", verbose=verbose)
