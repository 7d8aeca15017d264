"""A fitted model, as users hold it."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np

from calib.api.keywords import ObservedKeys, PathLike, TableLike, UpdateKeys
from calib.api.result import announce, write_report
from calib.arrays import Array
from calib.errors import InputError, suggest
from calib.models import prediction, storage
from calib.models.inputs import check_inputs, require_known_levels
from calib.models.model import FittedModel
from calib.models.normal import NormalPosterior
from calib.notices import Notice, Noticed, warning, warning_texts
from calib.report.content import Content
from calib.report.fit import fit_content
from calib.report.page import notebook_html
from calib.report.terminal import plain_text
from calib.results.fit import FitSummary
from calib.tables.reading import read_table
from calib.tables.writing import write_files

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

_OBSERVED_KEYS = tuple(ObservedKeys.__annotations__)
_UPDATE_KEYS = tuple(UpdateKeys.__annotations__)


def nest_observed(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Keys of [observed] may be given beside the others. Those that are None are not given."""
    given = {key: value for key, value in keys.items() if value is not None}
    observed = {key: given.pop(key) for key in _OBSERVED_KEYS if key in given}
    return given | ({"observed": {**given.get("observed", {}), **observed}} if observed else {})


class Model:
    """A posterior with its equation and its rows. Get one from `calib.fit` or `calib.load`."""

    def __init__(self, fitted: FittedModel, inputs: tuple[Path, ...] = ()) -> None:
        self._fitted, self._inputs = fitted, inputs

    @property
    def name(self) -> str:
        return self._fitted.name

    @property
    def warnings(self) -> list[str]:
        return list(self._fitted.summary["warnings"])

    def summary(self) -> FitSummary:
        """The fields that `calib show --json` prints."""
        return copy.deepcopy(self._fitted.summary)

    @property
    def parameters(self) -> "pd.DataFrame":
        """A DataFrame of each parameter's mean, sd, cov, q05, q50 and q95."""
        import pandas as pd

        return pd.DataFrame.from_dict(self._fitted.summary["parameters"], orient="index")

    @property
    def draws(self) -> "pd.DataFrame":
        """A DataFrame of the joint posterior draws."""
        import pandas as pd

        return pd.DataFrame(self._fitted.posterior.matrix(), columns=self._fitted.parameter_names)

    def predict(
        self,
        data: TableLike,
        *,
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        known_levels: bool = False,
    ) -> "pd.DataFrame":
        """A DataFrame of quantiles of y for a new specimen of a new programme, one row for each of `data`.

        With `known_levels`, a row that names a programme or specimen of the fit takes that one's effect.
        """
        import pandas as pd

        found = self._predict(data, sheet, encoding, decimal, known_levels)
        index = data.index if isinstance(data, pd.DataFrame) else None
        frame = pd.DataFrame(found.columns, index=index)
        frame.attrs.update(found.log.fields())
        announce(frame.attrs["warnings"])
        return frame

    def _predict(
        self, data: Any, sheet: str | None, encoding: str | None, decimal: str | None, known_levels: bool
    ) -> prediction.Prediction:
        fitted, notices = self._with_effects() if known_levels else (self._fitted, [])
        expected = [*fitted.equation.inputs, *prediction.demand_names(fitted)]
        if known_levels:
            expected += fitted.groups
        table = read_table(data, expected, sheet=sheet, encoding=encoding, decimal=decimal)

        found = prediction.predict(fitted, table, known_levels)
        found.log.extend(notices)
        return found

    def _with_effects(self) -> tuple[FittedModel, list[Notice]]:
        if self._fitted.effects or not self._fitted.groups:
            return self._fitted, []
        from calib.fitting.updating import with_effects

        return with_effects(self._fitted), [
            warning(
                "refitted",
                f"'{self.name}' was saved without its group effects, so it was fitted again to its own rows.",
            )
        ]

    def to_pymc(self) -> Any:
        """The `pymc.Model` with the chosen terms, the prior and the rows, ready to sample or to extend."""
        from calib.fitting.in_pymc import pymc_model

        if "inclusion" in self._fitted.summary:
            announce([f"'{self.name}' is averaged over sets of terms. Its PyMC model has all of them at once."])
        return pymc_model(self._fitted)

    def to_arviz(self) -> Any:
        """The posterior with the group effects, the log likelihood, and posterior predictive draws."""
        from calib.exchange.inference_data import inference_data

        fitted, notices = self._with_effects()
        announce(warning_texts(notices))
        return inference_data(fitted)

    def update(
        self, data: TableLike, *, reselect: bool = False, force: bool = False, **keys: Unpack[UpdateKeys]
    ) -> "Model":
        """A new model, fitted to this one's rows and `data` together. `keys` are spec keys for the new table."""
        from calib.fitting.updating import update

        given = nest_observed(keys)
        if unknown := [key for key in given if key not in _UPDATE_KEYS]:
            raise InputError(f"An update cannot change '{unknown[0]}'. {suggest(unknown[0], _UPDATE_KEYS)}")
        tables = (Path(data),) if isinstance(data, str | Path) else ()
        model = Model(update(self._fitted, data, given, reselect, force), tables)
        announce(model.warnings)
        return model

    def save(self, path: PathLike) -> None:
        write_files({Path(path): storage.to_bytes(self._fitted)}, self._inputs)

    def report(self, folder: PathLike) -> Path:
        """Writes the page, its figures and the tables, and returns the page's path."""
        return write_report(self._content(), folder, self._inputs)

    def export(
        self,
        path: PathLike,
        to: Literal["csv", "pelicun", "openquake"] = "csv",
        *,
        at: Mapping[str, Any] | None = None,
        id: str | None = None,
        period: float | None = None,
        over: str | None = None,
        branches: bool = False,
    ) -> None:
        """To "csv", "pelicun" or "openquake". `at` gives the covariates' values, and `period` that of SA.

        A loss ratio goes out as a function of the input `over` and, with `branches`, on epistemic branches too.
        """
        announce(self._export(Path(path), to, at or {}, id, period, over, branches)[1]["warnings"])

    def _export(self, *request: Any) -> tuple[list[Path], Noticed]:
        from calib.exchange.export import Request, export

        files, log = export(self._fitted, Request(*request))
        write_files(files, self._inputs)
        return list(files), log.fields()

    @property
    def variables(self) -> list[str]:
        """The standard normal variables that `evaluate` takes: the parameters, then ε."""
        return [name for name in self._fitted.parameter_names if name != "state_correlation"] + ["epsilon"]

    def evaluate(self, normals: "ArrayLike", inputs: Mapping[str, Any] | None = None, *, state: int = 1) -> Array:
        """y at points in standard normal space, (points, variables): the link to `calib.reliability`."""
        fitted = self._fitted
        normals = np.atleast_2d(normals)
        check_inputs(fitted, inputs or {})
        states = max(len(fitted.equation.states), 1)
        if normals.shape[1] != len(self.variables) or not 1 <= state <= states:
            raise InputError(f"'{self.name}' takes one column for each of {self.variables}, and a state that it has.")
        if not hasattr(self, "_normal"):
            self._normal = NormalPosterior.of(fitted)
        drawn = self._normal.at(normals[:, :-1])
        equation = fitted.equation
        inputs = inputs or {}
        require_known_levels(fitted, inputs)
        error = equation.scatter(inputs, drawn, state - 1) * normals[:, -1]
        return equation.response(equation.location(inputs, drawn, state - 1) + error, drawn)

    def _content(self) -> Content:
        return fit_content(self._fitted)

    def __repr__(self) -> str:
        return plain_text(self._content())

    def _repr_html_(self) -> str:
        return notebook_html(self._content())


def load(path: PathLike) -> Model:
    """Opens a saved model. No code in the file is run."""
    return Model(storage.load_model(Path(path)))


def unwrapped(given: Any) -> Any:
    """A building or region with each `Model` in it replaced by what the numerical code takes."""
    if isinstance(given, Mapping):
        return {key: unwrapped(value) for key, value in given.items()}
    if isinstance(given, list | tuple):
        return [unwrapped(value) for value in given]
    return given._fitted if isinstance(given, Model) else given
