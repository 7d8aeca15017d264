"""`calib.fit`."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack, overload

from calib.api.keywords import PathLike, SpecKeys, TableLike
from calib.api.model import Model, nest_observed
from calib.api.result import announce
from calib.errors import InputError
from calib.fitting.batch import fit_each
from calib.fitting.inputs import fit_input, read_input
from calib.fitting.spec import BOUNDS
from calib.models.storage import to_bytes
from calib.notices import Log, Notice, Noticed, add_notices, reworded, unused
from calib.parallel import on_cluster
from calib.report.batch import batch_content
from calib.report.content import Content
from calib.report.page import notebook_html, page_files
from calib.report.terminal import plain_text
from calib.results.fit import BatchSummary
from calib.tables.documents import Document, read_document
from calib.tables.writing import write_files


class ModelSet(dict[str, Model]):
    """The models of a fit with `by`, by value. `failed` says why a value has none."""

    def __init__(self, models: dict[str, Model], failed: dict[str, str], by: str, log: Log) -> None:
        super().__init__(models)
        self.failed, self._by, self._log = failed, by, log

    @property
    def warnings(self) -> list[str]:
        return self._noticed()["warnings"]

    def _noticed(self) -> Noticed:
        """A notice that several models have stands once, after their values."""
        log = self._log + Log()
        for value, cause in self.failed.items():
            log.warn("not_fitted", f"NOT FITTED: {value}: {cause}")
        shared: dict[str, tuple[Notice, list[str]]] = {}
        for value, model in self.items():
            log.read_as += model._fitted.summary["read_as"]
            for notice in model._fitted.summary["notices"]:
                shared.setdefault(notice["text"], (notice, []))[1].append(value)
        log.extend(reworded(notice, f"{', '.join(values)}: ") for notice, values in shared.values())
        return log.fields()

    def _file_names(self) -> dict[str, str]:
        """Safe on any system, and distinct even where letter case is not."""
        names: dict[str, str] = {}
        for value in self:
            stem = name = re.sub(r"[^\w.-]+", "_", value).strip("._")[:60] or "model"
            copy = 1
            while name.casefold() in {taken.casefold() for taken in names.values()}:
                copy += 1
                name = f"{stem}_{copy}"
            names[value] = name
        return names

    def summary(self) -> BatchSummary:
        models = {}
        for value, name in self._file_names().items():
            models[value] = self[value].summary() | {"file": f"{name}.nc"}
        return {"by": self._by, "models": models, "failed": dict(self.failed), **self._noticed()}

    def save(self, folder: PathLike) -> None:
        names = self._file_names()
        files = {}
        for value, model in self.items():
            files[Path(folder, f"{names[value]}.nc")] = to_bytes(model._fitted)
        write_files(files)

    def report(self, folder: PathLike) -> Path:
        """An overview, and a folder with a page for each model."""
        files = {Path(folder, name): data for name, data in page_files(self._content()).items()}
        for value, stem in self._file_names().items():
            for name, data in page_files(self[value]._content()).items():
                files[Path(folder, stem, name)] = data
        write_files(files)
        return Path(folder, "report.html")

    def _content(self) -> Content:
        return batch_content(self.summary())

    def __repr__(self) -> str:
        return plain_text(self._content())

    def _repr_html_(self) -> str:
        return notebook_html(self._content())


def spec_document(spec: Any, data: Any, keys: Mapping[str, Any]) -> Document:
    """A spec file or dict, or a table in its place, with `keys` laid over it."""
    is_path = isinstance(spec, str | os.PathLike)
    if isinstance(spec, Mapping) or (is_path and Path(spec).suffix.lower() == ".toml"):
        document = read_document(spec, "spec")
    elif spec is not None and data is not None:
        raise InputError("With `data` given, the first argument must be a spec: a .toml file or a dict.")
    else:
        data = data if spec is None else spec
        document = Document({}, os.fspath(spec) if is_path else "the spec", Path())
    keys = nest_observed(keys)
    for section in ("observed", "prior"):
        earlier = document.content.get(section)
        # A bound or a worth alone adjusts the section; a new response or curve replaces it.
        if isinstance(earlier, dict) and section in keys and set(keys[section]) <= {*BOUNDS, "reached", "of", "worth"}:
            keys[section] = earlier | keys[section]
    if isinstance(data, str | os.PathLike) and document.folder != Path():
        data = Path(data).absolute()
    content = document.content | keys
    if data is not None:
        content["data"] = data
    return replace(document, content=content)


@overload
def fit(
    spec: "TableLike | None" = None,
    data: "TableLike | None" = None,
    *,
    by: None = None,
    scheduler: str | None = None,
    **keys: Unpack[SpecKeys],
) -> Model: ...


@overload
def fit(
    spec: "TableLike | None" = None,
    data: "TableLike | None" = None,
    *,
    by: str,
    scheduler: str | None = None,
    **keys: Unpack[SpecKeys],
) -> ModelSet: ...


def fit(
    spec: "TableLike | None" = None,
    data: "TableLike | None" = None,
    *,
    by: str | None = None,
    scheduler: str | None = None,
    **keys: Unpack[SpecKeys],
) -> Model | ModelSet:
    """Fits a spec (a .toml path or a dict), or a table (a path or a DataFrame) with the spec's keys as keywords.

    Returns a `Model` or, with `by` here or in the spec, a `ModelSet`.
    """
    document = spec_document(spec, data, {**keys, "by": by})
    given = read_input(document)
    result: Model | ModelSet
    if given.spec.by is None:
        result = Model(fit_input(given), tuple(document.inputs))
        if scheduler:
            add_notices(result._fitted.summary, [unused("The scheduler", "only a fit with 'by' is shared out")])
    else:
        with on_cluster(scheduler):
            outcomes, log = fit_each(given)
        models = {value: Model(own) for value, own in outcomes.items() if not isinstance(own, str)}
        failed = {value: own for value, own in outcomes.items() if isinstance(own, str)}
        if not models:
            first = next(iter(failed.items()), ("", "the column is empty."))
            raise InputError(f"No value of '{given.spec.by}' could be fitted. {first[0]}: {first[1]}")
        result = ModelSet(models, failed, given.spec.by, log)
    announce(result.warnings)
    return result
