import pytest

from calib import InputError
from calib.notices import Log
from calib.tables.demand_types import DemandLabel, any_label, find_type
from calib.tables.meaning import Meaning, convert


@pytest.mark.parametrize(
    "text", ["Sa(0.50 s)", "SA(0.5)", "SA_0.5", "Peak Spectral Acceleration|0.50", "SA0P5", "Sa(T1 = 0.5 s)", "PSA 0,5"]
)
def test_one_intensity_however_it_is_spelled(text):
    assert Meaning.of(text).label == "SA(0.5)"


@pytest.mark.parametrize("text", ["sample", "PIDX", "drift", "pga2", "lrf"])
def test_a_word_that_starts_like_a_type_is_none(text):
    assert find_type(text) is None


def test_labels():
    assert any_label("3-SA_1.13-0-1") == DemandLabel(3, "SA_1.13", 0, 1)
    assert any_label("PID-2") == DemandLabel(None, "PID", 2, None) and any_label("PID-a") is None


@pytest.mark.parametrize(
    ("given", "wanted", "factor"),
    # NIST Special Publication 811, appendix B.
    [("ksi", "MPa", 6.894757), ("in/s²", "m/s^2", 0.0254), ("g", "cm/s2", 980.665), ("kip-ft", "kN·m", 1.355818)],
)
def test_factors(given, wanted, factor):
    assert convert(Meaning(given), Meaning(wanted)) == pytest.approx(factor, rel=1e-6)


@pytest.mark.parametrize(
    ("given", "wanted", "factor", "kind"),
    [
        (Meaning.of("SA(0.5)"), Meaning.of("SA(0.75)"), 1, "near_period"),
        (Meaning.of("Sa(T1)"), Meaning.of("PGA"), 1, None),
        (Meaning.of("SA"), Meaning.of("SA(3)"), 1, None),
        (Meaning.of_name("pga_g"), Meaning.of("SA(1.0)", "g"), 1, "intensity_conflict"),
        (Meaning.of_name("drift_pct"), Meaning("rad"), 1, "unit_conflict"),
        (Meaning.of_name("drift_mm"), Meaning("rad"), 1, "unit_conflict"),
        (Meaning.of_name("drift (%)"), Meaning("rad"), 0.01, None),
        (Meaning("rad"), Meaning.of_name("drift_pct"), 100, "unit_guessed"),
        (Meaning.of_name("rho_h"), Meaning("%"), 1, None),
        (Meaning("tonf"), Meaning("kN"), 1, "unknown_unit"),
        (Meaning("$/sf"), Meaning("$/SF"), 1, None),
    ],
)
def test_what_is_in_doubt_is_said(given, wanted, factor, kind):
    log = Log()
    assert convert(given, wanted, log) == pytest.approx(factor)
    assert [notice["kind"] for notice in log.notices] == ([kind] if kind else [])


@pytest.mark.parametrize(
    ("given", "wanted", "words"),
    [
        (("PGA", "g"), ("SA(0.5)", "g"), "here is PGA, but there is SA"),
        (("SA(0.5)", "g"), ("SA(0.76)", "g"), "here is SA.0.5., but there is SA.0.76"),
        ((None, "mm"), (None, "%"), "here is in mm, but there is in %"),
    ],
)
def test_a_conflict_is_refused_with_both_sources(given, wanted, words):
    with pytest.raises(InputError, match=words):
        convert(Meaning.of(*given, "here"), Meaning.of(*wanted, "there"))


@pytest.mark.parametrize("dash", ["-", "–", "—", "[–]"])
def test_any_dash_is_a_ratio(dash):
    assert convert(Meaning(dash), Meaning("%")) == 100
