"""A finished result, and the ways to show and keep it."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, cast

from typing_extensions import TypeVar

from calib.api.keywords import PathLike
from calib.errors import CalibWarning, InputError, suggest
from calib.report.content import Content
from calib.report.files import result_tables
from calib.report.page import notebook_html, page_files
from calib.report.terminal import plain_text
from calib.tables import limits
from calib.tables.writing import write_files

if TYPE_CHECKING:
    import pandas as pd

Fields = TypeVar("Fields", bound=Mapping[str, Any], default=Any)


def announce(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, CalibWarning, stacklevel=3)


def checked_seed(seed: Any) -> int:
    if isinstance(seed, bool) or not hasattr(seed, "__index__") or seed < 0:
        raise InputError(f"The seed must be a whole number of zero or more, not {seed!r}.")
    return int(seed)


def checked_samples(samples: Any) -> int | None:
    is_usable = hasattr(samples, "__index__") and 20 <= samples <= limits.SAMPLES
    if samples is not None and not is_usable:
        raise InputError(f"The number of samples must be a whole number from 20 to the limit of {limits.SAMPLES:,}.")
    return samples and int(samples)


def write_report(content: Content, folder: PathLike, inputs: Iterable[Path] = ()) -> Path:
    write_files({Path(folder, name): data for name, data in page_files(content).items()}, inputs)
    return Path(folder, "report.html")


class Result(dict[str, Any], Generic[Fields]):
    """The fields that the command prints with --json."""

    def __init__(
        self,
        fields: Fields,
        describe: Callable[[Fields], Content],
        inputs: Iterable[Path] = (),
    ) -> None:
        super().__init__(fields)
        self._describe = cast(Callable[[Any], Content], describe)
        self._inputs = list(inputs)

    @property
    def fields(self) -> Fields:
        """This same dict, with the names and types of its keys known to an editor."""
        return cast(Fields, self)

    def table(self, name: str) -> "pd.DataFrame":
        """One of the result's tables, by the name of its CSV file, as a DataFrame."""
        import pandas as pd

        tables = result_tables(self)
        if name not in tables:
            raise InputError(f"The result has no table '{name}'. {suggest(name, tables)}")
        return pd.json_normalize(tables[name], sep="_")

    def report(self, folder: PathLike) -> Path:
        """Writes the page, its figures and the tables, and returns the page's path."""
        return write_report(self._content(), folder, self._inputs)

    def _content(self) -> Content:
        return self._describe(dict(self))

    def __repr__(self) -> str:
        return plain_text(self._content())

    def _repr_html_(self) -> str:
        return notebook_html(self._content())
