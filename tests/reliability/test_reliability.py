import numpy as np
import openturns as ot
import pytest
from buildings import crack_model
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from calib import reliability

PROBLEMS = {
    "resistance less load": (2, lambda u: np.exp(1.5 + 0.2 * u[:, 0]) - (2 + 0.5 * u[:, 1])),
    "parabola": (2, lambda u: 2.5 - (u[:, 0] + u[:, 1]) / np.sqrt(2) + 0.1 * (u[:, 0] - u[:, 1]) ** 2),
    "plastic moment": (3, lambda u: (40 + 5 * u[:, 0]) * (50 + 2.5 * u[:, 1]) - (1000 + 200 * u[:, 2])),
    "sum of lognormals": (5, lambda u: 16 - np.exp(u * np.linspace(0.5, 0.2, 5)) @ np.array([3, 2, 1, 1, 1])),
}


@pytest.mark.slow
@pytest.mark.parametrize("problem", PROBLEMS)
def test_form_and_sorm_against_openturns(problem):
    size, limit_state = PROBLEMS[problem]
    function = ot.PythonFunction(size, 1, lambda u: limit_state(np.array([u])))
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(size))), ot.Less(), 0.0)
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint([0.0] * size)
    analysis = ot.SORM(solver, event)
    analysis.run()
    theirs, design = analysis.getResult(), reliability.form(limit_state, size)
    assert design.converged
    assert design.beta == pytest.approx(theirs.getHasoferReliabilityIndex(), rel=1e-4)
    assert design.point == pytest.approx(list(theirs.getStandardSpaceDesignPoint()), abs=5e-3)
    assert reliability.sorm(limit_state, design) == pytest.approx(theirs.getEventProbabilityHohenbichler(), rel=5e-3)
    crude = reliability.crude_sampling(limit_state, size, samples=2_000_000)
    focused = reliability.importance_sampling(limit_state, design)
    assert focused.probability == pytest.approx(crude.probability, rel=3 * np.hypot(crude.cov, focused.cov))


@given(st.floats(-5, 6), st.lists(st.floats(0.1, 10), min_size=1, max_size=6))
def test_a_plane_is_exact(beta, slopes):
    def plane(u):
        return beta * np.linalg.norm(slopes) - u @ slopes

    design = reliability.form(plane, len(slopes))
    assert [design.probability, reliability.sorm(plane, design)] == pytest.approx([stats.norm.sf(beta)] * 2, rel=1e-3)


def test_a_limit_state_that_never_fails_does_not_converge():
    assert not reliability.form(lambda u: 1 + np.exp(u[:, 0]), 1).converged


def test_a_users_limit_state_over_a_fitted_model():
    model = crack_model()
    threshold = model.predict({"drift": [1.0]}).q95[0]
    design = reliability.form(lambda u: threshold - model.evaluate(u, {"drift": 1.0}), len(model.variables))
    assert design.probability == pytest.approx(0.05, rel=0.05)
