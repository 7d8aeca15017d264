"""Seeded chunks of work, on local cores or a Dask cluster. A chunk's random numbers depend on its key alone."""

import os
import threading
import warnings
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from calib import progress
from calib.errors import InputError, missing_extra

Shared = TypeVar("Shared")
Chunk = TypeVar("Chunk")
Result = TypeVar("Result")

_cluster: ContextVar[Any] = ContextVar("cluster", default=None)
_CONNECT_SECONDS, _WORKER = 10, "calib-chunk"
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


def stream(seed: int, *key: int | str) -> np.random.Generator:
    """An independent random stream for each key."""
    words = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in key]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=words))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _thread_pools() -> ThreadpoolController:
    # Freeing one large block teaches glibc to keep freed memory. Otherwise each temporary array of a
    # chunk goes back to the system and is faulted in again, which doubles the time of a loss run.
    np.empty(30_000_000, dtype=np.uint8)
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Threaded BLAS would fight the chunks for cores, and its sums depend on the number of threads."""
    with _blas_lock:
        is_first = not _blas_limits
        _blas_limits.append(_thread_pools().limit(limits=1, user_api="blas") if is_first else None)
    try:
        yield
    finally:
        with _blas_lock:
            if limit := _blas_limits.pop():
                limit.restore_original_limits()


@contextmanager
def on_cluster(address: str | None) -> Iterator[None]:
    """Within this, chunks marked `distribute` go to the Dask scheduler at `address`."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("A scheduler", "cluster") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"No Dask scheduler answers at {address}. Is it running?") from None
    token = _cluster.set(client)
    try:
        try:
            client.wait_for_workers(1, timeout=30)
        except TimeoutError:
            raise InputError(f"The Dask scheduler at {address} has no workers.") from None
        yield
    finally:
        _cluster.reset(token)
        client.close()


@contextmanager
def meanwhile(work: Callable[..., Result], *arguments: Any) -> Iterator[Future[Result]]:
    """Runs `work` beside the block, on the cores that the block leaves idle. Ask for its result within the block."""
    pool = ThreadPoolExecutor(1, _WORKER)
    with serial_blas(), warnings.catch_warnings():
        try:
            yield pool.submit(work, *arguments)
        finally:
            pool.shutdown(wait=False)  # so that an error in the block is told at once


def _run_one(work: Callable[[Any, Any], Any], shared: list, chunk: list) -> Any:
    with serial_blas():
        return work(shared[0], chunk[0])


class _Opaque(list):
    """Dask looks inside plain containers and dataclasses; this it passes on whole."""


def run_chunks(
    work: Callable[[Shared, Chunk], Result],
    shared: Shared,
    chunks: Sequence[Chunk],
    label: str | None = None,
    distribute: bool = False,
) -> Iterator[Result]:
    """`work(shared, chunk)` for each chunk, in order. Few results are held at once."""
    client = _cluster.get() if distribute else None
    with ExitStack() as stack:
        advance = stack.enter_context(progress.task(label, len(chunks))) if label else lambda: None
        parcel: Any = _Opaque([shared])
        if client is None:
            workers = min(cores(), 16)
            stack.enter_context(serial_blas())
            # Libraries silence warnings for a moment. Two threads that do so can leave all of them silenced, ours too.
            if not threading.current_thread().name.startswith(_WORKER):
                stack.enter_context(warnings.catch_warnings())
            pool = ThreadPoolExecutor(workers, _WORKER)
            stack.callback(pool.shutdown, cancel_futures=True)
            futures = (pool.submit(_run_one, work, parcel, [chunk]) for chunk in chunks)
        else:
            workers = max(sum(client.nthreads().values()), 1)
            # Dask advises scattering so large an argument, but only a task is computed again if its worker is lost.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                parcel = client.submit(_Opaque, parcel, pure=False)
            futures = (client.submit(_run_one, work, parcel, _Opaque([chunk]), pure=False) for chunk in chunks)
        running = deque(islice(futures, 2 * workers))
        while running:
            result = running.popleft().result()
            running.extend(islice(futures, 1))
            advance()
            yield result
