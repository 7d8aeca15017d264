import pytest
from buildings import building, failure_model, failures
from conftest import ROOT, WALLS
from hypothesis import given
from hypothesis import strategies as st

import calib
from calib.report.content import Content, Grid, Text, rounded_down, with_error
from calib.report.terminal import one_screen, plain_text, warning_lines


def table(title, rows, **keys):
    return Grid(title, ["Name", "A rather long heading"], [[f"{title}{at}", "1"] for at in range(rows)], **keys)


def content(*blocks):
    return Content("Title", "Subtitle", ["SIMULATED"], [], blocks)


@given(st.lists(st.integers(1, 60), min_size=1, max_size=5), st.integers(24, 32))
def test_any_tables_fit_and_what_is_left_out_is_said(sizes, lines):
    tables = [table("abcde"[at], size) for at, size in enumerate(sizes)]
    shown = one_screen(content(Text("The answer."), *tables, Text("A caution.")), lines)
    assert len(shown.splitlines()) <= lines
    assert all(words in shown for words in ("SIMULATED", "The answer.", "A caution.", "a0"))
    assert ("--verbose" in shown) == any(row[0] not in shown.split() for own in tables for row in own.rows)


def test_later_tables_give_way_before_the_first_tables_rows():
    both = content(table("first", 20), table("second", 20))
    assert "first19" in one_screen(both) and one_screen(both).endswith("Add --verbose for 'second'.")
    assert one_screen(both, 22).endswith("Add --verbose for 7 more rows, 'second'.")
    assert "second19" in plain_text(both)


def test_spare_columns_go_only_where_they_would_wrap():
    def wide(count):
        return content(Grid("T", ["Name", *["ρ"] * count], [["a", *["-0.25"] * count]], "On ρ.", spare_columns=count))

    assert "ρ" in one_screen(wide(5)) and "ρ" not in one_screen(wide(20)) and "ρ" in plain_text(wide(20))


@pytest.mark.parametrize(
    ("warning", "short"),
    [
        ("a.csv, rows 1, 2, 3, 4, 5, 6, 7 (M1, M2).", "a.csv, rows 1, 2, 3, 4, 5 and 2 more (M1, M2)."),
        ("Left out: B.1, B.2, B.3, B.4, B.5, B.6a. So", "Left out: B.1, B.2, B.3, B.4, B.5 and 1 more. So"),
        ("a.csv, rows 1, 2, 3, 4, 5, column 'x': empty", None),
        ("rows 1, 2, 3, 4, 5 and 9 more, column 'x'", None),
        ('Try terms = ["a", "b", "c", "d", "e", "f", "g"].', None),
    ],
)
def test_a_warning_names_five_unless_asked_for_all(warning, short):
    assert warning_lines([warning], whole=False) == f"Warning: {short or warning}"
    assert warning_lines([warning]) == f"Warning: {warning}"


def test_a_model_of_several_demands_fits_one_screen_with_its_warnings(cli):
    run = cli("show", next((ROOT / "tests/saved").glob("*demand*.nc")))
    assert run.code == 0 and len((run.out + run.err).splitlines()) <= 32


@pytest.mark.slow
def test_a_fit_by_programme_gives_each_kind_of_warning_once(cli):
    fit = ("fit", WALLS, "--value", "crack_length_ratio", "--transform", "log", "--by", "program")
    short, long = (" ".join(cli(*fit, *more).err.split()) for more in ((), ("--verbose",)))
    assert (short.count("NOT FITTED"), long.count("NOT FITTED")) == (1, 4) and "Likewise Lopes, Oh, Tomazovic" in short
    assert short.count("Repeated specimens") == 1 < long.count("Repeated specimens")


def test_one_intensity_leads_with_its_loss():
    keys = {"im": [0.5], "collapse": {"median": 0.5, "beta": 0.4}, "replacement_cost": 1e5}
    result = calib.assess_building(building(failures(failure_model()), **keys), method="moments")
    answer = " ".join(repr(result).split("\n\n")[1].split())
    assert answer.startswith(f"Expected loss: {round(result['intensities'][0]['mean'], -2):,.0f}")
    assert "Probability of collapse 50.0 %." in answer


def test_an_error_has_the_values_unit_and_places():
    assert with_error(0.897, 0.004) == "0.897 ± 0.004" and with_error(1.3e-4, 0.046) == "0.000130 ± 0.000006"
    assert with_error(0.9847, 0.0008) == "0.9847 ± 0.0008" and with_error(1.7e-9, 0.09) == "(1.70 ± 0.15)e-09"
    assert with_error(0.9999999995, 3e-10) == "1.00 ± 3e-10"


def test_parts_of_a_budget_round_down():
    assert [rounded_down(part) for part in (1_236_000, 763_900, 0.3, 0)] == ["1,230,000", "763,000", "0.300", "0"]
