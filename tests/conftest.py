import json
import os
import tomllib
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

from calib.cli import main

ROOT = Path(__file__).parents[1]
WALLS = ROOT / "observations/wall_damage.csv"
WALL_PROPERTIES = ["aspect_ratio", "fc_mpa", "rho_v_pct", "rho_h_pct", "axial_load_ratio", "boundary_element"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.register_profile("long", deadline=None, database=None, max_examples=20_000)
settings.load_profile(os.environ.get("CALIB_FUZZ", "seeded"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test marked first_case, every other case is exhaustive."""
    seen = set()
    for item in items:
        if item.get_closest_marker("first_case") and item.function in seen:
            item.add_marker(pytest.mark.exhaustive)
        seen.add(item.function)


def reference(name):
    path = Path(os.environ.get("CALIB_REFERENCE_DATA", ROOT.parent / "shared/data")) / name
    if not path.exists():
        pytest.skip(f"needs the reference file {name}; see docs/validation.md")
    return path.resolve()


def ungrouped_spalling():
    """The shipped spalling fragility without its programmes, as other libraries can fit it."""
    spec = tomllib.loads((ROOT / "observations/wall_spalling.toml").read_text())
    del spec["group"]
    return spec | {"data": WALLS}


def said(result, words):
    """Whether a model or a result has a warning with these words."""
    return any(words in warning for warning in (result.warnings if hasattr(result, "warnings") else result["warnings"]))


def notices(result, kind=None):
    """Of a model, a result or a table of predictions."""
    fields = result.summary() if hasattr(result, "summary") else getattr(result, "attrs", result)
    return [notice for notice in fields["notices"] if kind in (None, notice["kind"])]


@pytest.fixture
def walls():
    return pd.read_csv(WALLS)


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Run(stop.value.code or 0, *capsys.readouterr())

    return run
