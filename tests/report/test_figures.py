"""A figure's labels name the unit that its numbers are in, and what it draws stays within its bounds."""

import pytest
from conftest import ROOT
from matplotlib.figure import Figure

import calib
from calib.report.content import with_unit
from calib.report.fit_figures import against_prediction
from calib.report.scope import band_label


@pytest.mark.parametrize(
    ("name", "unit", "label"),
    [
        ("PFA (m/s2)", "g", "PFA [g]"),
        ("fc, ksi", "MPa", "fc [MPa]"),
        ("drift (%)", "%", "drift (%)"),
        ("drift_pct", "%", "drift_pct [%]"),
        ("log(g)", "m", "log(g) [m]"),
        ("Sa(T1)", "g", "Sa(T1) [g]"),
        ("Sa(1.0 s)", "g", "Sa(1.0 s) [g]"),
        ("PFA (m/s2)", None, "PFA (m/s2)"),
    ],
)
def test_a_label_has_one_unit(name, unit, label):
    assert with_unit(name, unit) == label


def test_a_legend_that_names_long_models_fits_the_figure():
    scope = {
        "band_covers": ["Unreinforced masonry buildings of the old town", "Wall spalling, from thirteen programmes"],
        "taken_as_known": [{"name": name} for name in ("library curves", "costs", "demands", "hazard")],
    }
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    for name in (band_label(scope), "Sampled, if sites were independent"):
        axes.plot([], label=name)
    legend = figure.legend(loc="outside lower center", ncols=2, fontsize=9)
    figure.draw_without_rendering()
    assert legend.get_window_extent().width < figure.bbox.width


@pytest.mark.slow
def test_a_smoothed_band_stays_under_the_ceiling():
    keys = {"value": "repair_cost / value", "floor": 0, "ceiling": 1, "terms": ["1", "log(pga)"], "transform": "sqrt"}
    figure = Figure()
    against_prediction(calib.fit(ROOT / "examples/losses_simulated.csv", **keys)._fitted, figure)
    band = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() >= 0 and band.max() == 1
