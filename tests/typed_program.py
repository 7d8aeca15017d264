"""A user's small program. .ci/run checks it with mypy --strict, and a test runs it."""

from pathlib import Path
from typing import TYPE_CHECKING, assert_type

import calib
from calib import reliability

ROOT = Path(__file__).parents[1]
WALLS = ROOT / "observations/wall_damage.csv"

cracks = calib.fit(WALLS, value="crack_length_ratio", transform="log", terms=["1", "log(drift_pct)"], draws=400)
assert_type(cracks, calib.Model)
assert_type(cracks.summary()["parameters"]["sigma"]["mean"], float)
cracks.predict({"drift_pct": [0.5, 1.0]})

each = calib.fit(WALLS, value="crack_length_ratio", by="boundary_element", draws=400)
assert_type(each, calib.ModelSet)

design = reliability.form(lambda u: 20 - cracks.evaluate(u, {"drift_pct": 1.0}), len(cracks.variables))
assert_type(design.probability, float)

spalling = calib.load(ROOT / "fitted_models/wall_spalling.nc")
building = {
    "replacement_cost": 1e6,
    "hazard": {"k0": 2e-4, "k": 2.5},
    "demands": {"im": [0.1, 1.0], "PID": {"a": 0.01, "b": 1, "beta": 0.3}},
    "component": {"model": spalling, "costs": 9000},
}
result = calib.assess_building(building, method="moments", epistemic={"demands": 0.2})
annual = result.fields["annual"]
assert annual is not None
assert_type(annual["q95"], float)

if TYPE_CHECKING:
    # Each of these slips must be caught: under --strict, an ignore that is not needed is an error.
    calib.fit(WALLS, trasnform="log")  # type: ignore[call-overload]
    calib.fit(WALLS, transform="cube")  # type: ignore[call-overload]
    cracks.update(WALLS, terms=["1"])  # type: ignore[call-arg]
    calib.assess_building(building, method="exact")  # type: ignore[arg-type]
    calib.asses_building(building)  # type: ignore[attr-defined]
    result.fields["anual"]  # type: ignore[typeddict-item]
    assert_type(calib.plan_tests(building, 10).fields["models"][0]["narrowing"], float)
    assert_type(calib.assess_portfolio("region.toml").fields["mean_loss_ratio"], float)
    assert_type(calib.validate("spec.toml").fields["specs"][0]["coverage_90"], float)
