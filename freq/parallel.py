"""Work on several cores whose result does not depend on how many there are.

Work is cut into batches of a fixed size and BLAS runs on one thread, so every sum is formed in
the same order whatever the machine offers.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache
from typing import TypeVar

import joblib
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from freq.types import Advance

T = TypeVar("T")

_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


def thread_count() -> int:
    """The usable cores, or fewer if OMP_NUM_THREADS says so."""
    limit, cores = os.environ.get("OMP_NUM_THREADS", ""), joblib.cpu_count()
    return min(int(limit), cores) if limit.isdigit() and int(limit) else cores


@contextmanager
def serial_blas() -> Iterator[None]:
    """The limit is global, so it is lifted only when its last holder leaves."""
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()


def batches(total: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


def map_batches(
    work: Callable[[slice], T], total: int, size: int, advance: Advance | None = None
) -> list[T]:
    """Apply `work` to consecutive slices of ``range(total)``; results come in order."""
    parts = batches(total, size)
    results = []
    workers = thread_count() if len(parts) > 1 else 1
    context = copy_context()

    def as_the_caller(batch: slice) -> T:
        """A new thread would not know who records warnings, nor NumPy's error settings."""
        return context.copy().run(work, batch)

    with serial_blas(), ThreadPoolExecutor(workers) as pool:
        try:
            each = pool.map(as_the_caller, parts) if workers > 1 else map(work, parts)
            for batch, result in zip(parts, each, strict=True):
                results.append(result)
                if advance:
                    advance(batch.stop - batch.start)
        finally:
            pool.shutdown(cancel_futures=True)
    return results
