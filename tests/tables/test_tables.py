"""Tables as people save them give the clean table's numbers, or a message that names the cause."""

import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib import InputError
from calib.tables import limits
from calib.tables.reading import read_table
from calib.tables.writing import csv_text

CLEAN = "name,drift,crack\nMüller-1,0.5,12.25\nW2,1.25,30\nW3,2,1250.5\nW4,2.5,7\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
HEADER, BODY = CLEAN.split("\n", 1)
VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "Windows code page": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": SEMICOLONS.encode(),
    "declared separator": ("sep=;\n" + SEMICOLONS).encode(),
    "title": ("Wall tests, 2019\n\n" + CLEAN).encode(),
    "title with decimal commas": ("Wall tests, 2019;;\n" + SEMICOLONS).encode(),
    "units": f"{HEADER}\n,%,m/m\n{BODY}".encode(),
    "descriptions": f"{HEADER}\nSpecimen,Peak drift,Total length\n-,[%],[m]\n{BODY}".encode(),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n").encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "letter case": (HEADER.upper() + "\n" + BODY).encode(),
    "trailing commas": CLEAN.replace("\n", ",\n").encode(),
    "footnote": (CLEAN + "Source: the lab book\n").encode(),
    "grouped digits": CLEAN.replace("1250.5", '"1,250.5"').encode(),
    "semicolons in the text": (
        "name,drift,crack,source\n" + BODY.replace("\n", ',"Lee, K.; Sato, T.; Wu, J."\n')
    ).encode(),
    "a column twice": "\n".join(f"{line},{line.split(',')[1]}" for line in CLEAN.splitlines()).encode(),
}


def read(tmp_path, content, **settings):
    path = tmp_path / "tests.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, ["drift", "crack"], **settings)


def assert_clean(table):
    assert table.numbers("drift").tolist() == [0.5, 1.25, 2, 2.5]
    assert table.numbers("crack").tolist() == [12.25, 30, 1250.5, 7]
    assert table.text("name")[0] == "Müller-1"


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_read_as_the_clean_file(tmp_path, variant):
    assert_clean(read(tmp_path, VARIANTS[variant]))


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, "drift\n0,5\n1,25\n2\n").numbers("drift").tolist() == [0.5, 1.25, 2]


def test_workbook_with_a_title_and_several_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Tests")
    for row in (["Wall tests"], [], HEADER.split(","), [None, "%", "m"]):
        sheet.append(row)
    for name, *numbers in csv.reader(io.StringIO(BODY)):
        sheet.append([name, *map(float, numbers)])
    book.save(tmp_path / "tests.xlsx")
    assert_clean(read_table(tmp_path / "tests.xlsx", ["drift"]))
    with pytest.raises(InputError, match=r"no sheet 'Test'. Did you mean 'Tests'"):
        read_table(tmp_path / "tests.xlsx", sheet="Test")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("30", "3O"), r"row 3, column 'crack': '3O' is not a number"),
        (CLEAN.replace("12.25", "12..25"), r"row 2, column 'crack'"),
        (CLEAN.replace("30", '"1,250"'), r"row 3, column 'crack': '1,250' could be"),
        ('stories,crack\n"1,2",7\n"3,4","1,250"\n', "'1,250' could be"),
        (CLEAN.replace("30", "30%"), "percent or as a ratio"),
        (CLEAN.replace("1.25,30", "1,25,30"), "row 3: 4 cells"),
        (CLEAN.replace("W2", '"W2'), "quotation mark"),
        ("crack,drift,crack\n1,2,3\n4,5,6\n", "all named 'crack' and differ"),
        (HEADER, "no rows of data"),
        ("", "empty"),
        ("drift,crak\n1,2\n", "no column 'crack'. Did you mean 'crak'"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (b"PK\x03\x04 cut short", "cannot be opened as a workbook"),
    ],
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path, content).numbers("crack")
    assert "tests.csv" in str(caught.value)


def test_rows_left_out_are_reported(tmp_path):
    assert "row 2" in read(tmp_path, VARIANTS["units"]).notices[0]["text"]
    assert "row 6" in read(tmp_path, VARIANTS["footnote"]).notices[0]["text"]


def test_sizes_past_the_limits_are_refused(tmp_path):
    with pytest.raises(InputError, match="past the limit"):
        read(tmp_path, "a," * (limits.COLUMNS + 1) + "\n1\n")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.TABLE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read_table(tmp_path / "huge.csv")
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(tmp_path / "sparse.xlsx")
    with pytest.raises(InputError, match="past the limit"):
        read_table(tmp_path / "sparse.xlsx")


@pytest.mark.slow
@given(
    st.lists(st.tuples(*[st.floats(-1e6, 1e6).map(lambda x: round(x, 2))] * 2), min_size=1, max_size=12),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Tests\n", "Tests, second series\n\n"]),
)
def test_any_numbers_survive_any_dialect(tmp_path_factory, rows, dialect, encoding, title):
    delimiter, mark = dialect
    lines = [delimiter.join(f"{x:.2f}".replace(".", mark) for x in row) for row in rows]
    text = title + "\n".join([f"drift{delimiter}crack", *lines])
    table = read(tmp_path_factory.getbasetemp(), text.encode(encoding))
    assert np.array_equal(np.column_stack([table.numbers("drift"), table.numbers("crack")]), rows)


_PIECES = st.sampled_from(["drift", "crack", ",", ";", "\t", "\n", "\r", '"', "1", "2.5", "3,5", " ", "é", "-", "sep="])


@given(st.binary(max_size=200) | st.lists(_PIECES, max_size=40).map(lambda pieces: "".join(pieces).encode()))
def test_fuzzed_tables_give_numbers_or_a_message(tmp_path_factory, content):
    try:
        table = read(tmp_path_factory.getbasetemp(), content)
        assert len(table.numbers("drift")) == len(table) > 0
    except InputError as error:
        assert "tests.csv" in str(error)


def test_text_stays_text_in_a_spreadsheet():
    assert csv_text(["=a"], [["=1+1"], ["@x"], [-1.5]]).splitlines() == ["'=a", "'=1+1", "'@x", "-1.5"]
