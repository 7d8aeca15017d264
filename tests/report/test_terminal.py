import pytest
from buildings import building, failure_model, failures
from conftest import ROOT, WALLS
from hypothesis import given
from hypothesis import strategies as st

import calib
from calib.notices import note, warning
from calib.report.content import Content, Grid, Text, rounded_down, with_error
from calib.report.notices import grouped
from calib.report.terminal import notice_lines, one_screen, plain_text


def table(title, rows, **keys):
    return Grid(title, ["Name", "A rather long heading"], [[f"{title}{at}", "1"] for at in range(rows)], **keys)


def content(*blocks):
    return Content("Title", "Subtitle", ["SIMULATED"], [], blocks)


@pytest.mark.slow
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


def shown(notices, whole=False):
    return " ".join(" ".join(notice_lines(group, whole) for group in grouped(notices)).split())


def test_notices_are_grouped_by_kind_whatever_their_words():
    notices = [note("c", "Aside."), warning("a", "First.", [2]), warning("b", "First."), warning("a", "Other.", [9, 4])]
    assert (
        shown(notices)
        == "Warning: First. (--verbose has 1 more of this kind, on rows 4, 9.) Warning: First. Note: Aside."
    )
    assert shown(notices, whole=True) == "Warning: First. Warning: Other. Warning: First. Note: Aside."


def test_a_notice_of_many_rows_is_cut_unless_asked_for_whole():
    text = "Left out: " + ", ".join(f"B.10.{at}" for at in range(60))
    assert "B.10.59" not in shown([warning("a", text, range(60))]) and "--verbose" in shown(
        [warning("a", text, range(60))]
    )
    assert "B.10.59" in shown([warning("a", text, range(60))], whole=True) and "B.10.59" in shown([warning("a", text)])


def test_a_dropped_row_is_a_notice_with_its_row_and_a_warning_as_text():
    model = calib.fit(data={"x": [1.0, None, 1.3, 0.8, 1.1, 1.5, 0.9]}, kind="fragility", value="x")
    text = "the table, row 2: left out, because 'x' is empty."
    assert model.summary()["notices"] == [{"kind": "empty_cell", "level": "warning", "text": text, "rows": [2]}]
    assert model.warnings == [text]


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
