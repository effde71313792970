"""Work on batches of motions over the cores, in such a way that the number of cores cannot change a result."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import torch

Batch = TypeVar("Batch")


def for_each(work: Callable[[Batch], None], batches: Sequence[Batch]) -> None:
    """Call `work` on every batch, each on one thread."""

    def alone(batch: Batch) -> None:
        with one_thread():
            work(batch)

    # A caller on another thread is a worker among others, and already has its share of the cores.
    on_main_thread = threading.current_thread() is threading.main_thread()
    threads = torch.get_num_threads() if on_main_thread else 1
    if min(threads, len(batches)) > 1:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(alone, batches))
        torch.set_num_threads(threads)
    else:
        for batch in batches:
            alone(batch)


@contextmanager
def one_thread() -> Iterator[None]:
    """Inference on one thread. Sums split over threads would round differently from one core count to another."""
    threads = torch.get_num_threads()
    if threads > 1:
        torch.set_num_threads(1)
    try:
        with torch.inference_mode():
            yield
    finally:
        if threads > 1:
            torch.set_num_threads(threads)
