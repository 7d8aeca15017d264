"""y as a factor times the model. The tables are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import calib

FACTOR = {"factor": "1 - exp(-drift / d0)", "constants": {"d0": {"median": 0.5, "beta": 1}}}
PLAIN = {"terms": ["1", "load"], "eliminate": False}


def cracks(rows=240, seed=0):
    rng = np.random.default_rng(seed)
    drift, load, lab = np.exp(rng.uniform(-3, 1, rows)), rng.uniform(0, 1, rows), np.arange(rows) % 8
    root = 4 - load + 0.3 * rng.normal(size=8)[lab] + 0.5 * rng.normal(size=rows)
    return pd.DataFrame({"drift": drift, "load": load, "lab": lab, "y": -np.expm1(-drift / 0.6) * root**2})


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"transform": "none"}, {"transform": "log"}, {"transform": "sqrt", "group": "lab"}])
def test_a_known_factor_is_a_division_of_the_response(keys):
    table, new = cracks(), {"drift": [0.1, 2.0], "load": 0.5, "lab": 3}
    with_factor = calib.fit(table, value="y", factor="tanh(drift)", **PLAIN, **keys)
    divided = calib.fit(table, value="y / tanh(drift)", **PLAIN, **keys)
    assert (abs(with_factor.parameters["mean"] - divided.parameters["mean"]) < 0.06 * divided.parameters.sd).all()
    for known in {False, "group" in keys}:
        ours, theirs = (own.predict(new, known_levels=known)[["q05", "q50", "q95"]] for own in (with_factor, divided))
        assert ours.to_numpy() == pytest.approx(theirs.mul(np.tanh(new["drift"]), axis=0).to_numpy(), rel=0.005)


@pytest.mark.slow
def test_a_constant_and_a_power_match_maximum_likelihood():
    table = cracks()
    model = calib.fit(table, value="y", transform="boxcox", **FACTOR, **PLAIN)
    pivot = stats.gmean(table.y)

    def misfit(p):
        one, load, d0, power, sigma = p
        ratio = table.y / -np.expm1(-table.drift / d0) / pivot
        density = stats.norm.logpdf(stats.boxcox(ratio, power), one + load * table.load, sigma)
        return -(density + power * np.log(ratio)).sum()

    best = optimize.minimize(misfit, [1, 0, 0.5, 0.5, 0.5], method="Nelder-Mead", options={"maxiter": 9000}).x
    assert (abs(model.parameters.q50 - best) < 0.3 * model.parameters.sd).all()


@pytest.mark.slow
def test_there_is_no_damage_at_no_drift_and_such_rows_tell_nothing():
    table = cracks(80)
    keys = {"value": "y", "floor": 0, "transform": "sqrt", **FACTOR, **PLAIN}
    model = calib.fit(table, **keys)
    with_zero = calib.fit(pd.concat([table, table[:2].assign(drift=0.0, y=0.0)]), **keys)
    assert (abs(model.parameters["mean"] - with_zero.parameters["mean"]) < 0.08 * model.parameters.sd).all()
    assert with_zero.predict({"drift": [0.0], "load": 0.5}).q95[0] == 0
    with pytest.raises(calib.InputError, match="row 81: the factor is zero here"):
        calib.fit(pd.concat([table, table[:1].assign(drift=0.0)]), **keys)


@pytest.mark.exhaustive
def test_elimination_updates_and_saved_files_keep_the_factor(tmp_path):
    table = cracks().assign(noise=np.random.default_rng(1).normal(size=240))
    keys = {"value": "y", "transform": "sqrt", "terms": ["1", "load", "noise"], "group": "lab", **FACTOR}
    whole, first = calib.fit(table, **keys), calib.fit(table[:150], **keys)
    first.save(tmp_path / "m.nc")
    updated = calib.load(tmp_path / "m.nc").update(table[150:])
    assert whole.summary()["dropped"] == ["noise"] and not updated.warnings
    assert (abs(whole.parameters["mean"] - updated.parameters["mean"]) < 0.08 * whole.parameters.sd).all()


@pytest.mark.slow
def test_scores_are_densities_of_y_with_or_without_a_factor():
    spec = {"data": cracks(), "transform": "log", "observed": {"value": "y"}, **PLAIN}
    result = calib.validate(*[spec | {key: "tanh(drift)"} for key in ("factor", "deterministic")], folds=4)
    assert result["specs"][0]["score"] == pytest.approx(result["specs"][1]["score"], abs=0.002)
    spec |= {"transform": "sqrt"}
    scores = calib.validate(*[spec | {"factor": text} for text in ("tanh(drift)", "100 * tanh(drift)")], folds=4)[
        "specs"
    ]
    assert scores[0]["score"] == pytest.approx(scores[1]["score"], abs=0.002)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", ["moments", "simulation"])
def test_a_loss_run_scales_the_building_effect_by_the_factor(method):
    model = calib.fit(cracks(), value="y", transform="sqrt", group="lab", **FACTOR, **PLAIN)
    walls = {"model": model, "inputs": {"drift": "im", "load": 0.5}, "unit_cost": 1, "shared": ["lab"]}
    result = calib.assess_building(
        {"replacement_cost": 1e6, "demands": {"im": [0.1, 2]}, "component": walls}, method=method
    )
    draws = model.draws
    for row in result["intensities"]:
        factor, centre = -np.expm1(-row["im"] / draws.d0), draws["1"] + 0.5 * draws.load
        assert row["mean"] == pytest.approx(
            (factor * (centre**2 + draws.sigma**2 + draws["tau[lab]"] ** 2)).mean(), rel=0.01
        )
        assert row["sd_building"] == pytest.approx(
            np.sqrt(((2 * factor * centre * draws["tau[lab]"]) ** 2).mean()), rel=0.1
        )


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"factor": "drift - 1"}, "must be zero or more"),
        ({"factor": "1 / drift", "increasing": "drift"}, "the factor goes the other way"),
        ({"factor": "drift", "transform": "logit"}, "a logit takes no 'factor'"),
    ],
)
def test_a_factor_that_cannot_be_is_refused(keys, message):
    with pytest.raises(calib.InputError, match=message):
        calib.fit(cracks(40), value="y", **PLAIN, **keys)
