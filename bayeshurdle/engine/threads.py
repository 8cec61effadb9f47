"""Spreads independent pieces of work over the cores.

Callers cut their work without regard to the number of cores and combine the answers in order, so
results never depend on it.
"""

import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from contextvars import copy_context
from functools import cache
from itertools import chain, islice
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from bayeshurdle.errors import SpecError

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")
_SETTING = "BAYESHURDLE_THREADS"
#: Python's own part of each piece runs one thread at a time, so more would only hold memory.
_MOST_THREADS = 8


def usable_cores() -> int:
    """Those that this process may run on, or as many as the user has set."""
    if chosen := os.environ.get(_SETTING):
        if not (chosen.isdecimal() and int(chosen) > 0):
            raise SpecError(
                f"{_SETTING} is {chosen!r}. Set it to a whole number from 1, or unset it."
            )
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """One inside any worker thread or process, whose owner already fills the cores."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or multiprocessing.parent_process() is not None:
        return 1
    return usable_cores() if _SETTING in os.environ else min(usable_cores(), _MOST_THREADS)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are small, and BLAS's threads take longer to meet than they save.

    On a busy machine one product can wait a tenth of a second for them. The setting is the whole
    process's, so only the main thread changes it.
    """
    is_main = threading.current_thread() is threading.main_thread()
    with _libraries().limit(limits=1, user_api="blas") if is_main else nullcontext():
        yield


@cache
def _pool(count: int, _process: int) -> ThreadPoolExecutor:
    """One for each process, because a forked one does not inherit the threads."""
    return ThreadPoolExecutor(count, "bayeshurdle")


def in_threads(work: Callable[[_Item], _Answer], items: Iterable[_Item]) -> Iterator[_Answer]:
    """`map`, with one item for each thread under way. Ctrl-C waits for those alone."""
    rest, count = iter(items), thread_count()
    first = list(islice(rest, min(count, 2)))
    if len(first) < 2:
        yield from map(work, chain(first, rest))
        return
    rest = chain(iter(first), rest)
    del first
    running: deque[Future[_Answer]] = deque()
    pool = _pool(count, os.getpid())
    try:
        with one_blas_thread():
            for item in rest:
                # The copy carries NumPy's handling of floating-point errors into the thread.
                running.append(pool.submit(copy_context().run, work, item))
                if len(running) > count:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
    finally:
        wait([future for future in running if not future.cancel()])
