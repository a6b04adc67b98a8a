"""Sharing work among the processor's cores. Kernels release the GIL, so threads are enough.

Work is shared only inside ``all_cores``, and only by the thread that entered it, so live audio stays on its own
threads. It is cut into the same pieces for any number of cores, which therefore has no effect on the result.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from threadpoolctl import threadpool_limits

PIECE = 8  # tiles per task: a few milliseconds of EM, so cores finish together and an interruption is noticed at once
LIGHT_PIECE = 32  # tiles per task for light work, where a smaller task would take no longer than its dispatch
MOST_CORES = 8  # more would wait for the GIL, and for memory


class _Helpers(NamedTuple):
    pool: ThreadPoolExecutor
    n_threads: int


class _BlasLimit:
    """Limits BLAS to one thread. That is process-wide, so the first caller in sets it, and the last out lifts it.

    A thread of its own does both, since threadpoolctl lets only the thread that set a limit lift it.
    """

    def __init__(self) -> None:
        self._lock, self._limit, self._n_callers = threading.Lock(), ExitStack(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_callers:
                keeper = self._limit.enter_context(ThreadPoolExecutor(1, "streamsep-blas"))
                limit = keeper.submit(lambda: threadpool_limits(1, "blas").__enter__()).result()
                self._limit.callback(lambda: keeper.submit(limit.__exit__, None, None, None).result())
            self._n_callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_callers -= 1
            if not self._n_callers:
                self._limit.close()


_one_blas_thread = _BlasLimit()
_helpers: ContextVar[_Helpers | None] = ContextVar("helpers", default=None)


def n_cores() -> int:
    """The number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def all_cores() -> Iterator[None]:
    """Let ``share`` use all cores. BLAS is held to one thread, since its rounding depends on its thread count."""
    n_threads = min(n_cores(), MOST_CORES) - 1
    with _one_blas_thread, ThreadPoolExecutor(max(n_threads, 1), "streamsep-core") as pool:
        token = _helpers.set(_Helpers(pool, n_threads))
        try:
            yield
        finally:
            _helpers.reset(token)


def share(work: Callable[[slice], object], items: int | slice, piece: int = PIECE) -> None:
    """Call ``work`` on slices that cover some items, in any order. After an exception no more are begun."""
    start, stop = (items.start, items.stop) if isinstance(items, slice) else (0, items)
    helpers = _helpers.get()
    if helpers is None:
        work(slice(start, stop))
        return
    left = deque(slice(first, min(first + piece, stop)) for first in range(start, stop, piece))

    def take_pieces() -> None:
        try:
            while True:
                try:
                    part = left.popleft()
                except IndexError:
                    return
                work(part)
        finally:
            left.clear()

    futures = [helpers.pool.submit(take_pieces) for _ in range(min(helpers.n_threads, len(left) - 1))]
    try:
        take_pieces()
    finally:
        begun = [future for future in futures if not future.cancel()]
        wait(begun)
    for future in begun:
        future.result()
