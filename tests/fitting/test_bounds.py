"""A floor and a ceiling, against a two-limit Tobit fit in SciPy. The tables made here are simulated."""

import numpy as np
import pandas as pd
import pytest
from conftest import reference
from scipy import optimize, special, stats

import calib

BOUNDED = {"value": "loss", "floor": 0, "ceiling": 1, "terms": ["1", "pga"], "eliminate": False}
FORTH = {"none": np.asarray, "sqrt": np.sqrt, "log": np.log, "logit": special.logit}


def losses(rows=400, seed=0):
    rng = np.random.default_rng(seed)
    pga, event = rng.uniform(0.05, 1.5, rows), np.arange(rows) % 8
    root = -0.1 + 0.75 * pga + 0.2 * rng.normal(size=rows)
    return pd.DataFrame({"pga": pga, "event": event, "loss": np.maximum(root, 0) ** 2})


def tobit(table, forth, floor, ceiling):
    t = forth(table.loss.clip(floor, ceiling))

    def misfit(p):
        law = stats.norm(p[0] + p[1] * table.pga, np.exp(p[2]))
        return -np.select(
            [table.loss <= floor, table.loss >= ceiling], [law.logcdf(t), law.logsf(t)], law.logpdf(t)
        ).sum()

    found = optimize.minimize(misfit, [0, 1, 0]).x
    return [found[0], found[1], np.exp(found[2])]


@pytest.mark.slow
@pytest.mark.parametrize(
    "transform, floor, ceiling", [("none", 0, 1), ("sqrt", 0, 1), ("log", 0.01, 1), ("logit", 0.01, 0.99)]
)
def test_each_transform_matches_tobit_and_stays_within_its_bounds(transform, floor, ceiling):
    table = losses()
    model = calib.fit(table, transform=transform, **BOUNDED | {"floor": floor, "ceiling": ceiling})
    found = model.parameters
    assert (abs(found["mean"] - tobit(table, FORTH[transform], floor, ceiling)) < 0.25 * found.sd).all()
    y = model.evaluate(np.random.default_rng(0).standard_normal((200_000, 4)), {"pga": 1.2})
    predicted = model.predict({"pga": [0.1, 1.2]})
    assert (y.max(), predicted.q95[1], predicted.q05[0]) == (ceiling, ceiling, floor)
    assert predicted.probability_ceiling[1] == pytest.approx((y == ceiling).mean(), abs=0.004)
    assert predicted.probability_floor[1] == pytest.approx((y == floor).mean(), abs=0.002)
    assert predicted["mean"][1] == pytest.approx(y.mean(), rel=0.004)


@pytest.mark.slow
def test_box_cox_with_groups_finds_the_root():
    model = calib.fit(losses(), transform="boxcox", group="event", **BOUNDED)
    power = model.parameters.loc["lambda"]
    assert abs(power["mean"] - 0.5) < 2.5 * power.sd
    row = model.predict({"pga": [1.4]}).iloc[0]
    assert row.q95 == 1 and row.probability_ceiling == pytest.approx(stats.norm.sf(1, 0.95, 0.2), abs=0.06)


@pytest.mark.slow
def test_a_ceiling_is_an_open_interval_and_an_update_keeps_it():
    table = losses()
    whole = calib.fit(table, transform="sqrt", **BOUNDED)
    ends = {"lower": table.loss.clip(upper=1).where(table.loss > 0), "upper": table.loss.where(table.loss < 1)}
    keys = {"transform": "sqrt", "terms": ["1", "pga"], "eliminate": False}
    pd.testing.assert_frame_equal(
        whole.parameters, calib.fit(table.assign(**ends), lower="lower", upper="upper", **keys).parameters
    )
    updated = calib.fit(table[:200], transform="sqrt", **BOUNDED).update(table[200:])
    pd.testing.assert_frame_equal(whole.parameters, updated.parameters)
    late = calib.fit(table[table.loss < 1], value="loss", floor=0, **keys).update(table[table.loss >= 1], ceiling=1)
    pd.testing.assert_frame_equal(whole.predict({"pga": [1.4]}), late.predict({"pga": [1.4]}))


@pytest.mark.slow
def test_hurricane_sandy_matches_the_independent_tobit_fit():
    model = calib.fit(
        reference("claims/flood_claims.csv"),
        where="floodEvent == 'Hurricane Sandy'",
        value="buildingDamageAmount / buildingPropertyValue",
        floor=0,
        ceiling=1,
        transform="sqrt",
        terms=["1", "log(buildingPropertyValue / 1e5)", "postFIRMConstructionIndicator", "elevatedBuildingIndicator"],
    )
    assert model.parameters["mean"].tolist() == pytest.approx([0.6520, -0.1567, -0.0873, 0.0517, 0.1930], abs=3e-4)
    assert model.parameters.sd[:4].tolist() == pytest.approx([0.0032, 0.0038, 0.0044, 0.0051], rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("unit, whole", [(None, 1), ("%", 100)])
def test_a_ratio_predicted_past_its_bounds_is_given_the_lines(unit, whole):
    table = losses()
    table["loss"] = whole * table.loss.clip(upper=1)

    def said(**keys):
        notices = calib.fit(table, value="loss", terms=["1", "pga"], unit=unit, **keys).summary()["notices"]
        return " ".join(own["text"] for own in notices if own["kind"] == "unbounded_ratio")

    assert f"floor = 0 and ceiling = {whole}" in said()
    assert not said(floor=0, ceiling=whole)


@pytest.mark.parametrize(
    "keys, message",
    [({"transform": "logit", "floor": 0.01}, "ceiling = 0.99"), ({"floor": 1}, "'ceiling' must be above 'floor'")],
)
def test_a_bound_that_cannot_be_is_refused(keys, message):
    with pytest.raises(calib.InputError, match=message):
        calib.fit(losses(), **BOUNDED | keys)


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize("method", ["moments", "simulation", "compare"])
def test_a_loss_run_has_the_predicted_mean_and_a_state_of_total_loss(method):
    model = calib.fit(losses(), transform="sqrt", **BOUNDED)
    home = {"model": model, "inputs": {"pga": "im"}, "scale": 1e5, "unit_cost": 1}
    building = {
        "replacement_cost": 1e5,
        "demands": {"im": [0.2, 1.4]},
        "component": home,
        "hazard": {"k0": 1e-3, "k": 2},
    }
    result, predicted = calib.assess_building(building, method=method), model.predict({"pga": [0.2, 1.4]})
    assert [row["mean"] for row in result["intensities"]] == pytest.approx(1e5 * predicted["mean"].to_numpy(), rel=0.01)
    chance = result.table("damage").pivot(index="im", columns="state", values="probability").to_numpy()
    assert chance[:, [0, 2]] == pytest.approx(
        predicted[["probability_floor", "probability_ceiling"]].to_numpy(), abs=0.003
    )
