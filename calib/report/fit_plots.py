"""Which figures a model's page has, and their captions."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from calib.models.model import FittedModel
from calib.report import fit_figures, fragility_figure
from calib.report.content import Plot, level_name
from calib.report.demands import demand_plots

_BANDS = "The dark band is parameter (epistemic) uncertainty alone; the light one adds the model's (aleatory) scatter."


def fit_plots(model: FittedModel) -> Iterator[Plot]:
    if model.demand:
        yield from demand_plots(model)
    elif model.is_fragility:
        yield from _of_fragility(model)
    else:
        yield from _of_regression(model)
    for at, effects in enumerate(model.effects, 1):
        caption = "How far each lies from the model's median, with its 90 % interval, on the scale of the equation."
        height = float(np.clip(1 + 0.22 * len(effects.levels), 2.4, 5.4))
        draw = partial(fit_figures.group_effects, effects)
        yield Plot(f"effects_{at}", f"Effect of each {effects.group}", caption, draw, height)
    if len(model.summary["path"]) > 1:
        yield _elimination(model)
    if len(model.records) > 2 and not model.observations["single_look"].any():
        caption = (
            "They should form a level band on the left and follow the line on the right. An open circle is a "
            "random point within an interval."
        )
        yield Plot("residuals", "Residuals", caption, partial(fit_figures.residuals, model), 3.6)


def _of_fragility(model: FittedModel) -> Iterator[Plot]:
    caption = "The band is parameter (epistemic) uncertainty; the predictive curve averages over it."
    levels = model.summary.get("by_level", [])
    if model.equation.inputs:
        caption += " Curves and data are scaled to the average specimen"
        caption += f" of {level_name(levels[0])}." if levels else "."
    yield Plot("fragility", "Curves and data", caption, partial(fragility_figure.curves, model), 5.6)
    if 1 < len(levels) <= 10:
        yield Plot("levels", "The curve of each level", "", partial(fragility_figure.by_level, model))


def _of_regression(model: FittedModel) -> Iterator[Plot]:
    if len(model.records):
        draw = partial(fit_figures.against_prediction, model)
        yield Plot("prediction", "Data against prediction", _BANDS, draw, 5)
    if name := fit_figures.main_input(model):
        caption = _BANDS
        if len(model.equation.inputs) > 1:
            caption = "The other inputs are at their middle values for the curve, but differ between the tests."
        yield Plot("response", f"The model against {name}", caption, partial(fit_figures.against_input, model))


def _elimination(model: FittedModel) -> Plot:
    caption = (
        "Each step drops the term with the greatest coefficient of variation. It stops before the model error "
        f"rises {100 * model.spec.get('tolerance', 0.02):g} % over its lowest."
    )
    if model.summary["path"][-1].get("stopped_by") == "keep_beyond":
        beyond = model.spec.get("keep_beyond", 3)
        caption += f" Here it stopped since each term left is over {beyond:g} deviations from zero."
    return Plot("elimination", "Elimination path", caption, partial(fit_figures.elimination_path, model), 5.4)
