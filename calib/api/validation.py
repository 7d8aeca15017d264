"""`calib.validate`."""

from calib.api.fitting import spec_document
from calib.api.keywords import FileOrDict, TableLike
from calib.api.result import Result, announce, checked_seed
from calib.errors import InputError
from calib.fitting import cross_validation
from calib.fitting.inputs import read_input
from calib.parallel import on_cluster, serial_blas
from calib.report.validation import validation_content
from calib.results.validation import ValidationResult


def validate(
    *specs: FileOrDict,
    data: "TableLike | None" = None,
    leave_out: str | None = None,
    folds: int | None = None,
    seed: int = 0,
    scheduler: str | None = None,
) -> Result[ValidationResult]:
    """Cross-validates and compares specs (.toml paths or dicts). `data` stands in for their own tables."""
    if not specs:
        raise InputError("Give at least one spec to validate.")
    documents = [spec_document(spec, data, {"seed": checked_seed(seed) or None}) for spec in specs]
    with serial_blas(), on_cluster(scheduler):
        inputs = [read_input(document) for document in documents]
        found = cross_validation.validate(inputs, leave_out, folds, seed)
    announce(found["warnings"])
    paths = [path for document in documents for path in document.inputs]
    return Result(found, validation_content, paths)
