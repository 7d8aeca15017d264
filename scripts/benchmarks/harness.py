"""What the benchmarks and checks share: reference data, peers' environments, and timing of whole processes."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import venv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
REFERENCE = Path(os.environ.get("CALIB_REFERENCE_DATA", ROOT.parent / "shared/data")).resolve()
RUNS = 3  # of a command that takes seconds, since one is easily disturbed
CALIB = [sys.executable, "-m", "calib"]
WALL_PROPERTIES = ["aspect_ratio", "fc_mpa", "rho_v_pct", "rho_h_pct", "axial_load_ratio", "boundary_element"]
HAYWARD = {"magnitude": 7.0, "trace": [[-122.37, 38.00], [-121.85, 37.45]], "mechanism": "SS", "vs30": 400}
STRIPES = [0.158, 0.387, 0.615, 0.843, 1.071, 1.299, 1.528, 1.756]


def reference(name: str) -> Path:
    if not (REFERENCE / name).exists():
        sys.exit(f"{name} is missing. Set CALIB_REFERENCE_DATA to the folder that docs/validation.md describes.")
    return REFERENCE / name


def office() -> dict:
    """The four-story example of pelicun's documentation, with neither collapse nor irreparable drift."""
    folder = REFERENCE / "office"
    return {
        "replacement_cost": 21.6e6,
        "stories": 4,
        "demands": {"im": STRIPES, "file": str(folder / "demands.csv"), "units": {"PFA": "g", "PID": "rad"}},
        "inventory": {
            "file": str(folder / "components.csv"),
            "libraries": [str(folder / "fragility_additions.csv"), "FEMA P-58"],
        },
    }


def in_processes(work, arguments: list[tuple]) -> list:
    with multiprocessing.get_context("spawn").Pool() as pool:
        return pool.starmap(work, arguments, chunksize=5)


def peer_python(name: str, *installs: list[str]) -> str:
    """A peer whose pins conflict with calib's gets an environment of its own."""
    folder = Path(os.environ.get("CALIB_PEERS", ROOT)) / f".venv-{name}"
    python = str(folder / "bin/python")
    if not (folder / "ready").exists():
        venv.create(folder, with_pip=True)
        for arguments in installs:
            subprocess.run([python, "-m", "pip", "install", "--quiet", *arguments], check=True)
        (folder / "ready").touch()
    return python


def pelicun_python() -> str:
    return peer_python("pelicun", ["pelicun==3.10.*"])


def openquake_python() -> str:
    # The engine's own pins include GDAL, which neither its readers nor hazardlib use.
    needs = "numpy scipy pandas h5py shapely pyproj pyzmq psutil toml numba decorator requests alpha_shapes h3"
    return peer_python(
        "openquake", ["--no-deps", "openquake.engine"], f"{needs} fiona geopandas matplotlib docutils".split()
    )


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    result: dict


# A child's peak memory starts from its parent's, so a small process stands between.
_TIMER = """import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
print(f"\\n{os.waitstatus_to_exitcode(status)} {time.perf_counter() - start} {usage.ru_maxrss}")"""


def run(*command: object, expect: int = 0) -> Run:
    """A command whose last line of output is JSON, with its wall time and peak memory."""
    done = subprocess.run([sys.executable, "-S", "-c", _TIMER, *map(str, command)], capture_output=True, text=True)
    *lines, timing = ["", *filter(None, done.stdout.splitlines())]
    code, seconds, memory = map(float, timing.split())
    if code != expect:
        sys.exit(done.stderr or f"{command} did not exit with {expect}.")
    megabytes = memory / (1e6 if sys.platform == "darwin" else 1e3)
    return Run(seconds, megabytes, json.loads(lines[-1]) if lines[-1].startswith("{") else {})


def median_run(once: Callable[[], Run], runs: int = RUNS) -> Run:
    return sorted((once() for _ in range(runs)), key=lambda own: own.seconds)[runs // 2]


def run_calib(command: str, document: dict, *flags: object, expect: int = 0) -> Run:
    import tomli_w

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input.toml")
        path.write_text(tomli_w.dumps(document))
        saved = ["-o", Path(folder, "model.nc")] if command == "fit" else []
        return run(*CALIB, command, path, "--json", *saved, *flags, expect=expect)
