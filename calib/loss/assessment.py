"""One building file through one method, or through all of them side by side."""

from itertools import zip_longest
from pathlib import PurePath

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, suggest
from calib.loss import breakdown
from calib.loss.building.realisations import Edges
from calib.loss.damage import assess_damage
from calib.loss.form.method import by_form
from calib.loss.moments.by_draw import Correction, LossByDraw
from calib.loss.moments.edges import edge_changes, edge_sensitivity, edge_warnings
from calib.loss.moments.method import by_moments
from calib.loss.moments.sources import Sources
from calib.loss.planning.preposterior import value_of_tests
from calib.loss.reading.building import BuildingFile
from calib.loss.scope import band_scope, lines_to_add, scope_warnings
from calib.loss.simulation.method import simulate
from calib.models.model import model_notes
from calib.notices import Log, Notice, unused
from calib.parallel import meanwhile, serial_blas
from calib.results.loss import Comparison, Damage, Heading, LossResult, MethodResult, PlanResult
from calib.tables.text import as_listed

METHODS = ("simulation", "moments", "form", "compare")
ANALYSES = 20  # that a plan adds, unless told


def _heading(file: BuildingFile, seed: int) -> Heading:
    spec = file.spec
    notes = [spec.note, *model_notes(file.building.models)]
    return {
        "name": spec.name or PurePath(file.source).stem,
        "notes": [note for note in notes if note],
        "seed": seed,
        "replacement_cost": file.building.replacement_cost if spec.replacement_cost else None,
        "currency": spec.currency,
        "time_unit": file.time_unit,
        "im_name": spec.im_name,
        "im_unit": spec.im_unit,
        "shared": [
            {"model": file.building.models[effect.model].name, "group": group, "level": level}
            for effect in file.building.effects
            for group, level in zip_longest(effect.groups, effect.levels)
        ],
    }


def assess(file: BuildingFile, method: str, samples: int | None, seed: int) -> LossResult:
    method = as_listed(method, METHODS)
    if method not in METHODS:
        raise InputError(f"'{method}' is not a method. {suggest(method, METHODS)}")
    building = file.building
    rough = LossByDraw.of(file.building, seed)
    with meanwhile(_beside_the_loss, file, seed) as beside:
        found = _by_method(file, rough, method, samples)
        damage, changes = beside.result()
        edges = edge_sensitivity(changes, found["annual"]["mean"]) if found["annual"] else []
        scope = band_scope(building, _parts(rough, found))
        if annual := found["annual"]:
            rate = annual["collapse_rate"]
            low = high = rate
            if rate and found.get("sources"):
                low, high = rough.band(rough.collapse_rates, rate)
            annual.update({"collapse_rate_q05": low, "collapse_rate_q95": high, **scope})
    for row in found.get("stories", []):
        row["is_roof"] = (row["story"] or 0) > (file.spec.stories or np.inf)
    log = file.log + Log(found["notices"] + edge_warnings(edges) + _unused(file, method, samples))
    if found["annual"]:
        means = [row["mean"] for row in found["intensities"]]
        log.extend(breakdown.range_warnings(building, means, found["annual"]["mean"]))
    log.extend(scope_warnings(scope, has_band=bool(found["annual"] or scope["band_covers"])))
    return {**_heading(file, seed), "method": method, **found, **damage, **scope, "edges": edges, **log.fields()}


def _by_method(file: BuildingFile, rough: LossByDraw, method: str, samples: int | None) -> MethodResult:
    if not file.spec.is_priced:
        return {"intensities": [], "annual": None, "exceedance": [], "components": [], "notices": []}
    if method == "moments":
        return by_moments(rough)
    if method == "form":
        found = by_form(file.building, min(samples, 200_000) if samples else None, rough.seed)
        found["sources"] = breakdown.by_source(Sources(rough, Correction()).every())["sources"]
        return found
    found = simulate(rough, samples)
    if method == "compare":
        _compare(rough, found)
    return found


def _beside_the_loss(file: BuildingFile, seed: int) -> tuple[Damage, dict[Edges, float]]:
    """What is the same by every method."""
    changes = edge_changes(file.building, seed) if file.spec.is_priced else {}
    return assess_damage(file.building, seed), changes


def _parts(rough: LossByDraw, found: MethodResult | None = None) -> Array:
    """The mean loss of each component, by irreparable drift and by collapse: the method's own, where it has them."""
    building = rough.building
    if found and not found["intensities"]:
        return np.zeros(len(building.components) + 2)
    if found and "causes" in found:
        return np.array([row["mean"] for row in (*found["components"], *found["causes"][1:])])
    collapse = building.replacement_cost * (rough.weights * rough.collapse_rates).sum()
    return np.append(rough.expected.parts @ rough.draws.mass, collapse)


def _unused(file: BuildingFile, method: str, samples: int | None) -> list[Notice]:
    """What this method has no use for."""
    found = []
    if samples and (method == "moments" or not file.spec.is_priced):
        found.append(unused("The number of samples", "this result is found by quadrature"))
    if method != METHODS[0] and not file.spec.is_priced:
        found.append(unused(f"The method '{method}'", "no costs are given, so only damage is assessed"))
    if file.spec.demands.analyses and method not in ("moments", "compare"):
        found.append(unused("The key 'demands.analyses'", "only the method 'moments' adds the error of so many"))
    return found


def _side_by_side(
    quantity: str,
    at: float | None,
    simulation: float,
    moments: float,
    form: float,
    *,
    fosm: float | None = None,
    sorm: float | None = None,
) -> Comparison:
    return Comparison(quantity=quantity, at=at, simulation=simulation, moments=moments, fosm=fosm, form=form, sorm=sorm)


def _compare(rough: LossByDraw, simulation: MethodResult) -> None:
    """Adds the other methods' figures to the simulation's."""
    losses = np.array([row["loss"] for row in simulation["exceedance"]])
    building = rough.building.at_losses(losses)
    moments = by_moments(rough, losses)
    form = by_form(building, None, rough.seed)
    rows = simulation["comparison"] = []
    for exact, second, first in zip(
        simulation["intensities"], moments["intensities"], form["intensities"], strict=True
    ):
        for key in ("mean", "sd"):
            by_method = exact[key], second[key], first[key]
            rows.append(_side_by_side(key, exact["im"], *by_method, fosm=second["fosm"][key]))
        rows.append(_side_by_side("p90", exact["im"], exact["p90"], second["p90"], first["p90"]))
    if simulation["annual"] and moments["annual"] and form["annual"]:
        for figure in ("mean", "q05", "q95", "building_q05", "building_q95"):
            if figure.startswith("building") and not building.effects:
                continue
            figures = simulation["annual"][figure], moments["annual"][figure], form["annual"][figure]
            sorm = form["annual"]["mean_sorm"] if figure == "mean" else None
            rows.append(_side_by_side(f"annual {figure}", None, *figures, sorm=sorm))
    for own, other, third in zip(simulation["exceedance"], moments["exceedance"], form["exceedance"], strict=True):
        rates = own["rate"], other["rate"], third["rate"]
        rows.append(_side_by_side("rate", own["loss"], *rates, sorm=third["sorm"]))
    simulation["notices"] += form["notices"]


def plan_tests(file: BuildingFile, tests: int, analyses: int, seed: int) -> PlanResult:
    for name, count in (("tests", tests), ("analyses", analyses)):
        if not 1 <= count <= 1000:
            raise InputError(f"The number of {name} must be from 1 to 1,000.")
    if not file.spec.is_priced:
        raise InputError(f"{file.source}: a plan is about loss, so it needs costs and a replacement_cost.")
    log = file.log + Log()
    rough = LossByDraw.of(file.building, seed)
    if analyses != ANALYSES and file.building.demands.uncertainty is None:
        log.notices.append(unused("The number of analyses", "the demands come from no analyses that calib has seen"))
    if file.building.hazard is None:
        log.warn(
            "no_hazard", "There is no [hazard], so the loss is the average over the intensities, not an annual one."
        )
    with serial_blas():
        plan = value_of_tests(rough, tests, analyses)
        scope = band_scope(file.building, _parts(rough))
    if plan["models"]:
        log.extend(scope_warnings(scope, has_band=True))
    else:
        text = f"No curve here is uncertain, so no test can be ranked. {lines_to_add(scope)}"
        log.warn("taken_as_known", text.strip())
    return {**_heading(file, seed), **plan, **scope, **log.fields()}
