"""Where chunks are measured: on this machine's threads, or on a Dask cluster. The results are the same."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice
from typing import Any, cast

import pandas as pd
from threadpoolctl import threadpool_limits

from gmgm.errors import GmgmError
from gmgm.hazard.job.models import ModelFiles
from gmgm.hazard.sampling.waveforms import Measurer
from gmgm.models.chain import Chain

Tasks = Iterable[tuple[Any, Measurer, pd.DataFrame]]  # a key, and the events to measure
Map = Callable[[Tasks], Iterator[tuple[Any, pd.DataFrame]]]  # yields each key and table as it finishes

_CONNECT_TIMEOUT_S = 10


@contextmanager
def open_workers(scheduler: str | None = None, threads: int | None = None) -> Iterator[Map]:
    if scheduler is not None:
        with _connect(scheduler) as client:
            yield partial(_map_on_cluster, client)
        return
    threads = threads or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    pool = futures.ThreadPoolExecutor(threads)  # the networks, FFTs and compiled loops all release the GIL
    try:
        with threadpool_limits(1, "blas"):
            yield partial(_map_on_threads, pool, threads)
    finally:
        pool.shutdown(cancel_futures=True)


def _map_on_threads(pool: futures.Executor, threads: int, tasks: Tasks) -> Iterator[tuple[Any, pd.DataFrame]]:
    return _stream(pool.submit, futures.wait, tasks, lambda: 2 * threads)


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise GmgmError('--scheduler needs Dask. Install it with: pip install "dask[distributed]"') from None
    try:
        return Client(scheduler, timeout=_CONNECT_TIMEOUT_S)
    except (OSError, ValueError):
        raise GmgmError(f"No Dask scheduler answers at {scheduler}. Start one, or leave out --scheduler.") from None


def _map_on_cluster(client: Any, tasks: Tasks) -> Iterator[tuple[Any, pd.DataFrame]]:
    from distributed import wait

    shared: dict[Measurer, Any] = {}

    def submit(measurer: Measurer, events: pd.DataFrame) -> Any:
        if measurer not in shared:
            # A saved model travels as its files, since an open one is tied to the client's device.
            sent = replace(measurer, chain=cast(Any, None)) if measurer.files else measurer
            # Sent once, as a task: unlike scattered data, it is made again when the worker that held it dies.
            shared[measurer] = client.submit(partial(_same, sent), pure=False)
        return client.submit(_measure_on_worker, shared[measurer], events, pure=False)

    return _stream(submit, wait, tasks, lambda: 2 * max(sum(client.nthreads().values()), 2))


def _same(measurer: Measurer) -> Measurer:
    return measurer


def _measure_on_worker(measurer: Measurer, events: pd.DataFrame) -> pd.DataFrame:
    return (replace(measurer, chain=_opened(measurer.files)) if measurer.files else measurer)(events)


@lru_cache(maxsize=4)
def _opened(files: ModelFiles) -> Chain:
    return files.open()


def _stream(
    submit: Callable[[Measurer, pd.DataFrame], Any], wait: Any, tasks: Tasks, window: Callable[[], int]
) -> Iterator[tuple[Any, pd.DataFrame]]:
    """Keep only a few tasks in flight, so that memory does not grow with the job."""
    tasks = iter(tasks)
    running: dict[Any, Any] = {}
    while True:
        for key, measurer, events in islice(tasks, max(window() - len(running), 0)):
            running[submit(measurer, events)] = key
        if not running:
            return
        for future in wait(list(running), return_when="FIRST_COMPLETED").done:
            yield running.pop(future), future.result()
