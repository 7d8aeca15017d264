import pandas as pd

from calib.tables.failures import read_flags
from calib.tables.reading import read_table


def test_every_flag_counts_and_a_stripes_own_only_there():
    columns = {"drift": [1, 2, 3, 4], "collapse": [1, 0, 0, None], "Converged": [1, 0, 1, None]}
    table = read_table(pd.DataFrame(columns | {"2-error-0-0": [0, 0, 1, 0]}))
    assert read_flags(table).columns == [1, 2, 3]
    assert read_flags(table).rows(1).tolist() == [True, True, False, False]
    assert read_flags(table).rows(2).tolist() == read_flags(table).rows().tolist() == [True, True, True, False]


def test_a_measurement_or_a_remark_is_no_flag():
    table = read_table(pd.DataFrame({"drift": [1, 2], "collapse": [1.3, 2.0], "error": ["slow", "fine"]}))
    assert read_flags(table).columns == [] and not read_flags(table).rows().any()
