"""`calib.assess_building` and `calib.plan_tests`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from calib.api.keywords import EpistemicKeys, FileOrDict, Method, PathLike
from calib.api.model import Model, unwrapped
from calib.api.result import Result, announce, checked_samples, checked_seed
from calib.errors import InputError
from calib.exchange.vulnerability import (
    Vulnerability,
    function_files,
    function_paths,
    intensity_type,
    vulnerability_xml,
)
from calib.loss import assessment
from calib.loss.reading.building import BuildingFile, building_document, read_building
from calib.loss.vulnerability import vulnerability_functions
from calib.notices import Log, add_notices, warning
from calib.parallel import on_cluster
from calib.report.loss import loss_content
from calib.report.plan import plan_content
from calib.results.loss import LossResult, PlanResult
from calib.tables.documents import write_document
from calib.tables.writing import write_files


def assess_building(
    building: FileOrDict,
    *,
    method: Method = "simulation",
    samples: int | None = None,
    seed: int = 0,
    scheduler: str | None = None,
    models: Mapping[str, Model | PathLike | Mapping[str, Any]] | None = None,
    vulnerability: PathLike | None = None,
    epistemic: EpistemicKeys | Mapping[str, Any] | None = None,
) -> Result[LossResult]:
    """Loss of a building given as a .toml path, a dict or a pelicun project's .json.

    The method is "simulation", "moments", "form" or "compare". `models` take the place of an inventory's IDs.
    `vulnerability` names an OpenQuake file to write, with its epistemic branches beside it.
    `epistemic` sets keys of the table [epistemic].
    """
    document, said = building_document(unwrapped(building), unwrapped(dict(models or {})), epistemic)
    file = read_building(document, said)
    if vulnerability is not None:
        if not file.spec.is_priced or not file.building.replacement_cost:
            raise InputError(f"{file.source}: a loss ratio needs costs and a replacement_cost.")
        with document.at("im_name"):
            intensity_type(file.intensity, file.spec.im_name, file.log)
    with on_cluster(scheduler):
        found = assessment.assess(file, method, checked_samples(samples), checked_seed(seed))
        if vulnerability is not None:
            write_files(_vulnerability_files(file, found, Path(vulnerability)), document.inputs)
    announce(found["warnings"])
    return Result(found, loss_content, document.inputs)


def _vulnerability_files(file: BuildingFile, found: LossResult, path: Path) -> dict[Path, str]:
    means = [row["mean"] for row in found["intensities"]]
    functions = vulnerability_functions(file.building, means, found["seed"])
    paths = function_paths(path, len(functions))
    imt = intensity_type(file.intensity, file.spec.im_name, Log())

    def write(function: Vulnerability, what: str) -> str:
        description = " ".join([f"{found['name']}: {what}, from calib.", *found["notes"]])
        return vulnerability_xml(function, found["name"], description, *imt)

    files = function_files(functions, path, write)
    found["vulnerability"] = [
        {"file": str(own), "weight": function.weight} for own, function in zip(paths, functions, strict=True)
    ]
    if functions[0].mean.max() > 1.001:
        text = "The mean loss passes the replacement cost. The vulnerability function stops at 1."
        add_notices(found, [warning("ratio_capped", text)])
    return files


def write_building(
    building: Path, models: Mapping[str, Any] | None, path: Path, epistemic: Mapping[str, Any] | None = None
) -> None:
    document, said = building_document(building, models, epistemic)
    read_building(document)  # so that no input is written over
    write_document(
        document,
        path,
        ("file", "libraries", "models", "model"),
        [f"Converted from {building.name}.", *(notice["text"] for notice in said.notices)],
    )


def plan_tests(
    building: FileOrDict,
    tests: int,
    *,
    analyses: int = 20,
    seed: int = 0,
    scheduler: str | None = None,
    models: Mapping[str, Model | PathLike | Mapping[str, Any]] | None = None,
    epistemic: EpistemicKeys | Mapping[str, Any] | None = None,
) -> Result[PlanResult]:
    """Ranks the sources of epistemic uncertainty, and says how far more `tests` or `analyses` should narrow it.

    The building, `models` and `epistemic` are as for `assess_building`.
    """
    document, said = building_document(unwrapped(building), unwrapped(dict(models or {})), epistemic)
    file = read_building(document, said)
    with on_cluster(scheduler):
        result = Result(assessment.plan_tests(file, tests, analyses, checked_seed(seed)), plan_content, document.inputs)
    announce(result["warnings"])
    return result
