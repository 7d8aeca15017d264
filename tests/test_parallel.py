"""A real Dask cluster on loopback gives what the local cores give."""

import os
import socket
import threading
import warnings
from pathlib import Path

import pytest
from buildings import HAZARD, building, failure_model, failures
from conftest import WALLS
from distributed import LocalCluster
from regions import fragility, region

import calib
from calib import parallel


@pytest.fixture(scope="module")
def address():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, worker_dashboard_address=None
    ) as cluster:
        yield cluster.scheduler_address


@pytest.mark.exhaustive
def test_results_are_identical(address):
    house = building(failures(failure_model()), im=[0.2, 0.5], hazard=HAZARD)
    assert calib.assess_building(house, samples=2000, scheduler=address) == calib.assess_building(house, samples=2000)
    town = region(fragility={"class": "C2", "model": fragility("PID", "%", [0.4, 0.7, 0.5]), "states": "moderate"})
    assert calib.assess_portfolio(town, scheduler=address) == calib.assess_portfolio(town)
    keys = {
        "value": "crack_length_ratio",
        "transform": "log",
        "terms": ["1", "log(drift_pct)"],
        "by": "boundary_element",
    }
    assert calib.fit(WALLS, scheduler=address, **keys).summary() == calib.fit(WALLS, **keys).summary()


@pytest.mark.exhaustive
def test_the_loss_of_a_worker_changes_nothing(address, tmp_path):
    def work(mark, chunk):
        if chunk == 5 and not Path(mark).exists():
            Path(mark).touch()
            os._exit(1)
        return parallel.stream(0, chunk).random(), os.getpid()

    with parallel.on_cluster(address):
        values, processes = zip(
            *parallel.run_chunks(work, str(tmp_path / "died"), range(12), distribute=True), strict=True
        )
    assert (tmp_path / "died").exists() and os.getpid() not in processes
    assert list(values) == [parallel.stream(0, chunk).random() for chunk in range(12)]


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(calib.InputError, match="No Dask scheduler answers"):
            calib.assess_portfolio(region(), scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


@pytest.mark.slow
def test_threads_that_silence_warnings_do_not_silence_the_caller(monkeypatch):
    monkeypatch.setattr(parallel, "cores", lambda: 2)
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def work(_, is_first):
        assert is_first or first_in.wait(5)
        with warnings.catch_warnings(action="ignore"):
            (first_in if is_first else second_in).set()
            assert (second_in if is_first else first_out).wait(5)
        first_out.set()

    with pytest.warns(calib.CalibWarning):
        list(parallel.run_chunks(work, None, [True, False]))
        warnings.warn("heard", calib.CalibWarning, stacklevel=1)


def test_work_beside_a_block_runs_during_it_and_does_not_hold_up_its_error():
    started, released = threading.Event(), threading.Event()

    def work(answer):
        started.set()
        return answer if released.wait(5) else None

    with pytest.raises(calib.InputError), parallel.meanwhile(work, 7) as beside:
        assert started.wait(5)
        raise calib.InputError("in the block")
    assert not beside.done()
    released.set()
    assert beside.result() == 7
