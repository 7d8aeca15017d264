"""TOML files, or dicts in their place, checked against a schema."""

import json
import os
import re
import tomllib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from calib.errors import InputError, shorten, suggest
from calib.tables import limits
from calib.tables.text import as_listed, decode, read_bytes
from calib.tables.writing import write_files


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


def short_for(key: str) -> BeforeValidator:
    """A bare value stands for a table that has only this key."""
    return BeforeValidator(lambda given: given if isinstance(given, dict) else {key: given})


def _in_scale(value: float) -> float:
    """So that no product of a few numbers overflows."""
    if value and not 1e-30 <= abs(value) <= 1e30:
        raise ValueError(f"{value:g} is out of scale: a number is zero, or from 1e-30 to 1e30 in size")
    return value


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    return value if isinstance(value, list | tuple) else [value]


def _as_text(value: Any) -> Any:
    return repr(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


Number = Annotated[float, BeforeValidator(_not_a_flag), AfterValidator(_in_scale)]
Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Formula = Annotated[str, BeforeValidator(_as_text)]
OneOrMore = BeforeValidator(_listed)


class Section(BaseModel):
    """A table of a document. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _in_any_case(cls, given: Any, info: ValidationInfo) -> Any:
        choices = list(_choices(cls.model_fields[info.field_name or ""].annotation))
        if choices and isinstance(given, list):
            return [as_listed(one, choices) for one in given]
        return as_listed(given, choices)


def _choices(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
    elif get_origin(annotation) is not dict:
        for inner in get_args(annotation):
            yield from _choices(inner)


Schema = TypeVar("Schema", bound=Section)


@dataclass(frozen=True)
class Document:
    content: dict[str, Any]
    source: str
    folder: Path
    inputs: list[Path] = field(default_factory=list)  # every file read through it, which no output may replace

    def locate(self, file: Any) -> Any:
        """A path in a file is relative to that file. A DataFrame or a model passes through."""
        if not isinstance(file, str | os.PathLike):
            return file
        path = self.folder / file
        if not os.path.exists(path):
            path = self.folder / os.fspath(file).replace("\\", "/")  # as typed on Windows
        self.inputs.append(path)
        return self.inputs[-1]

    def fault(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.source}, key '{key}': {cause}")

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Puts the file and this key in front of a fault from code that knows neither."""
        try:
            yield
        except InputError as error:
            raise (error if str(error).startswith(self.source) else self.fault(key, str(error))) from None

    def checked(self, schema: type[Schema]) -> Schema:
        try:
            return schema.model_validate(self.content)
        except ValidationError as error:
            raise self._explain(schema, error) from None

    def _explain(self, schema: type[Section], error: ValidationError) -> InputError:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        first = min(error.errors(), key=lambda e: (e["type"] != "extra_forbidden", -len(e["loc"])))
        steps = [step for step in first["loc"] if step != "power_laws"]
        spelled = [f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in steps]
        key = "".join(spelled).lstrip(".")
        if first["type"] == "extra_forbidden":
            return self.fault(key, f"unknown key. {suggest(str(steps[-1]), _keys_at(schema, steps[:-1]))}")
        if first["type"] == "missing":
            return self.fault(key, "this key is required.")
        cause = first["msg"].removeprefix("Value error, ").removeprefix("Input ").rstrip(".")
        cause = re.sub(r"a valid dictionary( or instance of \w+)?", "a table of keys", cause)
        if first["type"] != "value_error":
            cause += f", not {shorten(repr(first['input']), 40)}"
        return self.fault(key, f"{cause}.") if key else InputError(f"{self.source}: {cause}.")


def _sections(annotation: Any) -> Iterator[type[Section]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Section):
        yield annotation
    for inner in get_args(annotation):
        yield from _sections(inner)


def _keys_at(schema: type[Section], steps: list[Any]) -> list[str]:
    fields = {info.alias or name: info for name, info in schema.model_fields.items()}
    for at, step in enumerate(steps):
        if step in fields:
            inner = next(_sections(fields[step].annotation), None)
            return _keys_at(inner, steps[at + 1 :]) if inner else []
    return list(fields)


def read_document(given: Any, what: str) -> Document:
    if isinstance(given, Mapping):
        return Document(dict(given), f"the {what}", Path())
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"The {what} must be a path or a dict, not {type(given).__name__}.")
    path = Path(given)
    text = decode(read_bytes(path, limits.DOCUMENT_BYTES), str(path))
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")
    try:
        return Document(tomllib.loads(text), str(path), path.parent, [path])
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {shorten(str(error), 150)}.{_hint(text, str(error))}") from None


def write_document(document: Document, path: Path, files: Collection[str], comments: Iterable[str] = ()) -> None:
    """The values of the keys in `files` are paths, and are made relative to the new file."""
    import tomli_w

    if path.suffix.lower() != ".toml":
        raise InputError(f"{path}: the name must end in .toml.")

    def moved(given: Any, is_file: bool) -> Any:
        if isinstance(given, dict):
            all_are_files = is_file and "model" not in given
            return {key: moved(own, key in files or all_are_files) for key, own in given.items()}
        if isinstance(given, list):
            return [moved(own, is_file) for own in given]
        if not (is_file and isinstance(given, str | os.PathLike)):
            return given
        file = document.locate(given)
        if not file.exists():
            return given
        try:
            return Path(os.path.relpath(file.resolve(), path.parent.resolve())).as_posix()
        except ValueError:  # on another Windows drive
            return str(file.resolve())

    heading = "".join(f"# {' '.join(line.split())}\n" for line in comments)
    write_files({path: heading + tomli_w.dumps(moved(document.content, False))}, document.inputs)


def read_json(path: Path) -> Any:
    try:
        return json.loads(decode(read_bytes(path, limits.JSON_BYTES), str(path)))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {shorten(str(error), 150)}.") from None


def is_json(file: Any) -> bool:
    return isinstance(file, str | os.PathLike) and Path(file).suffix.lower() == ".json"


def _hint(text: str, error: str) -> str:
    number = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if re.search("[“”‘’„]", line):
        return ' Replace the curly quotation marks with straight ones (").'
    if "\\" in line:
        return " Write a Windows path with / or between single quotes."
    return " Write decimals with a point." if re.search(r"= *-?\d+,\d", line) else ""
