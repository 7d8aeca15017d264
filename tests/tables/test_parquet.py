import numpy as np
import pandas as pd
import pytest
from conftest import reference

import calib
from calib.tables.reading import read_table


def test_parquet_is_read_as_its_csv_is(tmp_path):
    frame = pd.DataFrame(
        {
            "drift (%)": np.array([0.1, 0.7, np.nan], dtype="float32"),
            "failed": [True, False, None],
            "lab": pd.Categorical(["A", "B", "A"]),
            "count": pd.array([1, None, 3], dtype="Int64"),
        },
        index=[5, 3, 9],
    )
    frame.to_parquet(tmp_path / "t.parquet")
    frame.to_csv(tmp_path / "t.csv", index=False)
    ours, theirs = (read_table(tmp_path / name) for name in ("t.parquet", "t.csv"))
    assert (ours.names, ours.rows.tolist(), ours.text("lab").tolist()) == (theirs.names, [2, 3, 4], ["A", "B", "A"])
    for name in ("drift (%)", "failed", "count"):
        np.testing.assert_array_equal(ours.numbers(name), theirs.numbers(name))


def test_a_file_that_is_cut_short_is_named(tmp_path):
    pd.DataFrame({"y": np.arange(500.0)}).to_parquet(tmp_path / "t.parquet")
    (tmp_path / "t.parquet").write_bytes((tmp_path / "t.parquet").read_bytes()[:300])
    with pytest.raises(calib.InputError, match=r"t\.parquet: cannot be opened as a Parquet file"):
        calib.fit(tmp_path / "t.parquet", value="y")


@pytest.mark.slow
def test_the_claims_give_one_fit_from_either_file_and_no_row_twice():
    keys = {"value": "buildingDamageAmount / buildingPropertyValue", "terms": ["1", "elevatedBuildingIndicator"]}
    files = [reference(f"claims/flood_claims.{ending}") for ending in ("parquet", "csv")]
    ours, theirs = (calib.fit(file, where="floodEvent == 'Hurricane Ida'", **keys) for file in files)
    pd.testing.assert_frame_equal(ours.parameters, theirs.parameters)
    with pytest.raises(calib.InputError, match="already seen"):
        ours.update(files[1])
