"""What people type into the cells gives the numbers of the tidy table, or a message that names the cause."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calib
from calib import InputError
from calib.tables.meaning import Meaning
from calib.tables.reading import read_table

DRIFTS = "name,drift\nW1,1.2\nW2,1.5\nMAX-1,1.8\nW4,2.4\nW5,2.9\n"


def saved(tmp_path, text):
    (tmp_path / "sheet.csv").write_text(text, encoding="utf-8")
    return tmp_path / "sheet.csv"


def column(cells, unit=None, name="x"):
    return read_table({name: cells}).as_lab_sheet({name: Meaning(unit)})


def curves(data, **keys):
    states = calib.fit(data=data, kind="Fragility", **keys).summary()["states"]
    return pytest.approx([own["classical"][key] for own in states for key in ("median", "beta")], rel=1e-4)


@pytest.mark.parametrize(
    "words",
    [
        "Mean|CoV",
        "Average|Std. Dev.",
        "MEDIAN|std",
        "Total:|N",
        "Min|Max",
        "avg.|C.O.V. (%)",
        "Mean value|St.dev",
        "Mean drift|σ",
        "μ|σ",
        "Mittelwert|Standardabweichung",
        "Geometric mean|Coefficient of variation",
        "Notes: dry|Source: lab",
        "Mean ± SD|n",
    ],
)
@pytest.mark.parametrize("layout", ["{},1.9,", ",1.9,{}"])
def test_summary_rows_are_left_out_and_named(tmp_path, words, layout):
    rows = "".join(layout.format(word) + "\n" for word in words.split("|"))
    table = read_table(saved(tmp_path, DRIFTS.replace("\n", ",\n") + rows), ["drift"])
    assert table.numbers("drift").tolist() == [1.2, 1.5, 1.8, 2.4, 2.9]
    assert "rows 7, 8" in table.notices[0]["text"]


def test_summary_rows_do_not_change_the_fit(tmp_path):
    path = saved(tmp_path, DRIFTS + "Mean,1.96\nCoV,0.35\n")
    for data in (path, pd.read_csv(path)):
        summary = calib.fit(data=data, kind="fragility", value="drift").summary()
        assert summary["n"] == 5
        assert summary["states"][0]["classical"]["beta"] == pytest.approx(
            np.log([1.2, 1.5, 1.8, 2.4, 2.9]).std(ddof=1), rel=1e-3
        )


def test_a_mean_under_each_series_is_left_out(tmp_path):
    text = "series,name,drift\nA,1,1.2\nA,2,1.4\nMean,,1.3\nB,3,2.0\nB,4,2.2\nMean,,2.1\n"
    assert read_table(saved(tmp_path, text)).numbers("drift").tolist() == [1.2, 1.4, 2.0, 2.2]


@pytest.mark.parametrize(
    "text",
    [
        "name,drift\nW1,1\nW2,2\nMAX-1,3\nMax 2,4\n",
        "author,drift\nLee,1\nLee,2\nMin,3\nMin,4\n",
        "name,drift,quality\nW1,1,good\nW2,2,average\nW3,3,good\nW4,4,average\n",
        "name,drift,remark\nW1,1,\nW2,2,\nW3,3,\nW4,4,Note: retested\n",
        "name,drift\nN,1\nS,2\nE,3\nSE,4\n",
    ],
)
def test_specimens_that_sound_like_summaries_stay(tmp_path, text):
    assert read_table(saved(tmp_path, text)).numbers("drift").tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("cell", "unit", "ends"),
    [
        ("1.8%", "%", (1.8, 1.8)),
        ("1,8 %", "rad", (0.018, 0.018)),
        ("1/50", "%", (2, 2)),
        ("3/8", "in", (0.375, 0.375)),
        ("35 MPa", "MPa", (35, 35)),
        ("5 ksi", "MPa", (34.473786, 34.473786)),
        (">3.0", None, (3, np.inf)),
        ("≥ 3", None, (3, np.inf)),
        ("<1.0", None, (-np.inf, 1)),
        ("1.5-2.0", None, (1.5, 2)),
        ("1.5–2.0%", "rad", (0.015, 0.02)),
        ("1/100 to 1/50", "%", (1, 2)),
        ("2.1*", None, (2.1, 2.1)),
        ("2.1²", None, (2.1, 2.1)),
        ("−１．５", None, (-1.5, -1.5)),
        ("1e-3", None, (0.001, 0.001)),
    ],
)
def test_cells_as_typed(tmp_path, cell, unit, ends):
    table = read_table(saved(tmp_path, f"name;x\na;{cell}\nb;2\nc;3\n")).as_lab_sheet({"x": Meaning(unit)})
    assert [end[0] for end in table.bounds("x")] == pytest.approx(ends)


@pytest.mark.parametrize(
    ("cells", "unit", "message"),
    [
        (["1.8%", "2"], None, "percent or as a ratio"),
        (["1/50", "1.8"], None, "percent or as a ratio"),
        (["35 MPa", "5 ksi"], None, "neighbours' unit"),
        (["35 mm", "30"], "MPa", "cannot be converted"),
        (["2-1", "3"], None, "backwards"),
        (["Jan-50", "0.01"], None, "fraction such as 1/50"),
        ([">3", "2"], None, "Only the observed value"),
        (["10²", "2"], None, "not a number"),
    ],
)
def test_doubtful_cells_are_refused(cells, unit, message):
    with pytest.raises(InputError, match=f"row 1, column 'x'.*{message}"):
        column(cells, unit).numbers("x")


@given(st.floats(0.01, 99).map(lambda x: round(x, 2)), st.sampled_from(["{}%", "{} %", "{}%*", "{} percent"]))
def test_a_percent_is_a_hundredth_of_a_radian(value, form):
    assert column([form.format(value)], name="drift (rad)").numbers("drift (rad)")[0] == pytest.approx(value / 100)


def test_percent_format_and_dates_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        [],
        [None, "drift", "label", "typed"],
        [None, 0.018, 1.8, datetime.date(1950, 1, 1)],
        [None, 0.02, 2, 0.01],
    ):
        book.active.append(row)
    for row in (3, 4):
        book.active[f"B{row}"].number_format, book.active[f"C{row}"].number_format = "0.0%", '0.0"%"'
    book.save(tmp_path / "sheet.xlsx")
    table = read_table(tmp_path / "sheet.xlsx")
    for unit, expected in (("%", [1.8, 2]), ("rad", [0.018, 0.02]), ("", [0.018, 0.02])):
        sheet = table.as_lab_sheet({"drift": Meaning(unit or None)})
        assert sheet.numbers("drift").tolist() == pytest.approx(expected)
        assert bool(sheet.log.notices) == (not unit)
    assert sheet.numbers("label").tolist() == [1.8, 2]
    with pytest.raises(InputError, match="fraction such as 1/50"):
        sheet.numbers("typed")


@pytest.mark.slow
def test_typed_bounds_are_censored_values_and_survive_saving(tmp_path):
    typed = {"drift": ["1.2", "<1.0", "1.5-2.0", "1/50", ">3.0", "2.4%", "1.7*"]}
    tidy = {"low": [1.2, None, 1.5, 2, 3, 2.4, 1.7], "high": [1.2, 1, 2, 2, None, 2.4, 1.7]}
    assert curves(typed, value="drift", unit="%").expected == curves(tidy, lower="low", upper="high")
    calib.fit(data=typed, kind="fragility", value="drift", unit="%").save(tmp_path / "a.nc")
    state = calib.load(tmp_path / "a.nc").update({"drift": [2.2]}).summary()["states"][0]["classical"]
    more = {key: [*values, 2.2] for key, values in tidy.items()}
    assert [state["median"], state["beta"]] == curves(more, lower="low", upper="high")


SEEN = [0, 0, 1, 0, 2, 1, 1, 3, 2, 2, 4, 3, 4, 3]
PGA = np.linspace(0.1, 1.4, len(SEEN)).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "states"),
    [
        ("DS0 DS1 ds2 DS3 DS4", None),
        ("D0 D1 D2 D3 D4", None),
        ("None Slight moderate EXTENSIVE Complete", None),
        ("0 I II III IV", None),
        ("None cracked spalled crushed buckled", "cracked spalled crushed buckled"),
        ("none light moderate heavy complete", "none light moderate heavy complete"),
    ],
)
def test_states_in_words(words, states):
    data = {"pga": PGA, "seen": [words.split()[state] for state in SEEN]}
    found = curves(data, demand="pga", state="seen", states=states and states.split())
    assert found.expected == curves({"pga": PGA, "seen": SEEN}, demand="pga", state="seen")


def test_an_unknown_state_is_named():
    with pytest.raises(InputError, match="row 2, column 'seen': 'Heavy' is not a known damage state"):
        curves({"pga": [0.1, 0.2], "seen": ["Slight", "Heavy"]}, demand="pga", state="seen")


@pytest.mark.slow
def test_a_survey_of_counts_is_its_buildings_one_by_one(tmp_path, cli):
    path = saved(tmp_path, "pga,None,Slight,Heavy\n0.1,18,2,-\n0.3,9,8,3\n0.6,2,8,10\nTotal,29,18,13\n")
    counts = [[18, 2, 0], [9, 8, 3], [2, 8, 10]]
    rows = [
        (pga, state) for pga, own in zip([0.1, 0.3, 0.6], counts, strict=True) for state in np.repeat(range(3), own)
    ]
    each = curves(pd.DataFrame(rows, columns=["pga", "seen"]), demand="pga", state="seen")
    assert curves(path, demand="pga", counts=["None", "Slight", "Heavy"]).expected == each
    assert "Heavy" in cli("fit", path, "--kind", "FRAGILITY", "--demand", "pga", "--counts", "None,Slight,Heavy").out
    with pytest.raises(InputError, match="begins with the undamaged"):
        curves(path, demand="pga", counts=["Slight", "Heavy"])


@pytest.mark.slow
def test_a_column_of_survivors_is_suspected():
    data = {"pga": [0.2, 0.4, 0.6, 0.8], "k": [12, 8, 5, 2], "n": 20}
    warnings = calib.fit(pd.DataFrame(data), kind="fragility", demand="pga", failed="k", of="n").warnings
    assert "survivors" in warnings[0] and not any("lognormal" in text for text in warnings)
    assert not calib.fit(pd.DataFrame(data), kind="fragility", demand="pga", failed="n - k", of="n").warnings


@pytest.mark.slow
def test_a_flag_gives_the_units_of_inputs(tmp_path, cli):
    path = saved(tmp_path, "fc,y\n30,3.1\n5 ksi,3.4\n40 MPa,4.1\n45,4.4\n50,5.1\n60,5.9\n")
    assert cli("fit", path, "--value", "y", "--terms", "1,fc", "--units", "fc=MPa", "-o", "m.nc").code == 0
    medians = calib.load(tmp_path / "m.nc").predict({"fc": ["5000 psi", "34.473786"]})["q50"]
    assert medians[0] == pytest.approx(medians[1])
