import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from conftest import ROOT, WALLS

FIT = (
    "fit",
    WALLS,
    "--value",
    "crack_length_ratio",
    "--transform",
    "log",
    "--terms",
    "1, log(drift_pct), max(fc_mpa, 30)",
)


@pytest.mark.slow
def test_fit_without_a_spec_then_with_the_spec_that_it_wrote(cli):
    first = cli(*FIT, "-o", "m.nc", "--write-spec", "specs/m.toml", "--json").json
    assert {"n", "sampler", "warnings", "parameters", "dropped", "diagnostics"} <= set(first)
    assert set(first["parameters"]["sigma"]) == {"mean", "sd", "cov", "q05", "q50", "q95"}
    assert cli("fit", "specs/m.toml", "--json").json == first == cli("show", "m.nc", "--json").json
    rows = cli("predict", "m.nc", WALLS, "-o", "p.csv", "--json").json["rows"]
    assert pd.read_csv("p.csv").q50.tolist() == pytest.approx([row["q50"] for row in rows])
    assert "c.o.v." in cli("show", "m.nc").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fit", "absent.csv", "--value", "y"), "absent.csv: no such file"),
        (("fit", WALLS, "--value", "crack_lenght_ratio"), "Did you mean 'crack_length_ratio'"),
        (("fit", "bad.toml"), "curly quotation marks"),
        (("show", "bad.toml"), "not a model saved by calib"),
        (("loss", ROOT / "observations/wall_spalling.toml"), "unknown key"),
        (("loss", ROOT / "examples/wall_building.toml", "--method", "moment"), "Did you mean 'moments'"),
        (("loss", ROOT / "examples/wall_building.toml", "--samples", 10**12), "limit"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(cli, arguments, message):
    Path("bad.toml").write_text("name = “wall”")
    run = cli(*arguments, "--json")
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1)
    assert message in run.err


@pytest.mark.exhaustive
def test_users_text_stays_text(cli):
    run = cli(*FIT, "--name", "<script>[bold]\x1b[31m$x^$", "--report", "page")
    assert "<script>[bold]" in run.out and "\x1b" not in run.out
    page = Path("page/report.html").read_text()
    assert "&lt;script&gt;" in page and "<script" not in page


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "pandas", "matplotlib"}),
        (["loss", "building.toml"], {"pymc", "nutpie", "calib.fitting", "numpy.f2py.f2py2e"}),
        (["fit", str(ROOT / "observations/wall_spall_area.toml")], {"pymc", "pytensor", "nutpie"}),
    ],
)
def test_heavy_libraries_load_only_where_they_are_used(small_building, arguments, unwanted):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "calib", *arguments], capture_output=True, text=True
    )
    assert run.returncode == 0
    assert not unwanted & {line.split("|")[-1].strip() for line in run.stderr.splitlines()}


@pytest.mark.slow
@pytest.mark.first_case
@pytest.mark.parametrize(
    "arguments",
    [
        ("show", ROOT / "fitted_models/wall_crack_length.nc"),
        ("predict", ROOT / "fitted_models/wall_spall_area.nc", WALLS),
        ("loss", "building.toml", "--method", "moments"),
    ],
)
def test_output_fits_one_screen_and_verbose_has_the_rest(cli, small_building, arguments):
    short, long = (cli(*arguments, *more).out.splitlines() for more in ((), ("--verbose",)))
    assert len(short) <= 32 and len(long) > len(short) + 5 and short[:3] == long[:3]


@pytest.fixture
def small_building(cli):
    model = (ROOT / "fitted_models/wall_spalling.nc").as_posix()
    Path("building.toml").write_text(f"""replacement_cost = 1e6
hazard = {{ k0 = 2e-4, k = 2.5 }}
demands = {{ im = [0.2, 0.5, 1.0], PID = {{ a = 0.012, b = 1.0, beta = 0.35 }} }}
component = {{ model = "{model}", costs = 9000 }}""")
