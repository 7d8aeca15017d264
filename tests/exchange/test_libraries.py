"""The built-in libraries skip the search for untidiness, so it must have nothing to find in them."""

import pytest

from calib.exchange import libraries
from calib.tables.reading import read_table


@pytest.mark.parametrize("name", ["FEMA P-58", "Hazus", "Hazus stories"])
def test_a_built_in_library_reads_as_a_users_file_would(name, monkeypatch):
    quick = libraries.built_in(name)
    monkeypatch.setattr(libraries, "read_tidy", lambda path: read_table(path, ["ID"]))
    for own, careful in zip(quick, libraries.built_in.__wrapped__(name), strict=True):
        assert (own.names, own.rows.tolist(), own.notices) == (careful.names, careful.rows.tolist(), careful.notices)
        assert own.cells.tolist() == careful.cells.tolist()
