import runpy
from pathlib import Path

import pytest

from calib.api import keywords
from calib.fitting.spec import Observed, Spec
from calib.loss.reading.spec import EpistemicSpec


def test_the_keywords_are_the_keys_of_the_files():
    assert set(keywords.ObservedKeys.__annotations__) == set(Observed.model_fields)
    assert {*keywords.SpecKeys.__annotations__, "data", "by"} == {*Spec.model_fields, *Observed.model_fields}
    assert set(keywords.EpistemicKeys.__annotations__) == set(EpistemicSpec.model_fields)


@pytest.mark.slow
def test_the_typed_program_runs():
    annual = runpy.run_path(str(Path(__file__).with_name("typed_program.py")))["annual"]
    assert annual["q05"] < annual["mean"] < annual["q95"]
