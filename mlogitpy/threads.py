"""One thread pool for the package, and the setting that says how much of it to use."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, wraps
from itertools import chain, islice
from typing import Any, TypeVar, cast

import numpy as np

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])
_local = threading.local()


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child inherits a pool without its threads.
    return ThreadPoolExecutor(threads, "mlogitpy", lambda: setattr(_local, "threads", 1))


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  Loads the second BLAS, so that the controller sees it.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def asked_threads() -> int | None:
    return getattr(_local, "threads", None)


@contextmanager
def on_threads(threads: int | None) -> Iterator[None]:
    """Let `parallel_map` use this many threads. None leaves the number as it is."""
    before = asked_threads()
    _local.threads = threads or before
    try:
        yield
    finally:
        _local.threads = before


@contextmanager
def using_threads(threads: int | None) -> Iterator[None]:
    """`on_threads`, with BLAS kept to one thread so that the two pools do not compete."""
    with on_threads(threads), _blas().limit(limits=1, user_api="blas"):
        yield


def threaded(method: F) -> F:
    """Run a method of a result with the threads that its fit was given."""

    @wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        with using_threads(self._spec.threads):
            return method(self, *args, **kwargs)

    return cast(F, wrapper)


def parallel_stream(function: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
    """Results in the order of `items`, with only a few in flight at a time."""
    threads = asked_threads() or _cores()
    rest = iter(items)
    head = list(islice(rest, 2))
    if threads == 1 or len(head) < 2:
        yield from map(function, chain(head, rest))
        return
    settings = np.geterr()

    def task(item: Any) -> T:
        with np.errstate(**settings):
            return function(item)

    pool, pending = _pool(threads, os.getpid()), []
    try:
        for item in chain(head, rest):
            pending.append(pool.submit(task, item))
            if len(pending) > 2 * threads:
                yield pending.pop(0).result()
        while pending:
            yield pending.pop(0).result()
    finally:
        for future in pending:
            future.cancel()


def parallel_map(function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
    """`function` over `items`, in order. Runs inline when called from the pool itself."""
    return list(parallel_stream(function, items))
