"""One thread pool for the package, and the setting that says how much of it to use."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

S = TypeVar("S")
T = TypeVar("T")
_local = threading.local()


def _quota_in(folder: Path) -> float:
    """The cores' worth of time that one control group allows, in version 2 or version 1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # No limit is written as "max", or as -1.
            words = " ".join((folder / name).read_text() for name in names).split()
            quota, period = map(int, words)
            if quota > 0 and period > 0:
                return quota / period
    return math.inf


@cache
def _quota(root: Path = Path("/")) -> float:
    """The least quota of this process's control groups and their parents, as in a container."""
    mount = root / "sys/fs/cgroup"
    folders = [mount, mount / "cpu"]
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = Path(path.lstrip("/"))
                folders += [mount / controllers / part for part in (group, *group.parents)]
    return min(map(_quota_in, folders))


def _cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _quota()))


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child inherits a pool without its threads.
    return ThreadPoolExecutor(threads, "mlogitpy", lambda: setattr(_local, "threads", 1))


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  Loads the second BLAS, so that the controller sees it.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _aside(action: Callable[[], None]) -> None:
    """Run `action` on a passing thread, so that only its process-wide effects remain."""
    thread = threading.Thread(target=action)
    try:
        thread.start()
    except RuntimeError:  # Python is shutting down, or may start no more threads.
        action()
    else:
        thread.join()


class _SharedLimit:
    """Holds BLAS to one thread from the first of overlapping fits to the last.

    Some libraries have one setting for the process, and others one for each thread. With the
    first kind, a fit that starts second would take 1 for the number to restore. So the first fit,
    if it ends before the others, sets the limit anew, and the last one lifts it.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._holders: list[ExitStack] = []
        self._lift: Callable[[], None] | None = None

    def _limit_anew(self) -> None:
        self._lift = _blas().limit(limits=1, user_api="blas").restore_original_limits

    @contextmanager
    def held(self) -> Iterator[None]:
        controller, own = _blas(), ExitStack()
        try:
            with self._lock:
                is_first = not self._holders
                self._holders.append(own)
                own.enter_context(controller.limit(limits=1, user_api="blas"))
            yield
        finally:
            with self._lock:
                own.close()
                if own in self._holders:  # A fork forgets them.
                    self._holders.remove(own)
                    if is_first and self._holders:
                        _aside(self._limit_anew)
                    elif self._lift is not None and not self._holders:
                        _aside(self._lift)
                        self._lift = None


_one_blas_thread = _SharedLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_one_blas_thread.reset)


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
    with on_threads(threads), _one_blas_thread.held():
        yield


def parallel_stream(function: Callable[[S], T], items: Iterable[S]) -> Iterator[T]:
    """Results in the order of `items`, with only a few in flight at a time."""
    rest = iter(items)
    head = list(islice(rest, 2))
    if len(head) < 2 or (threads := asked_threads() or _cores()) == 1:
        yield from map(function, chain(head, rest))
        return
    settings = np.geterr()

    def task(item: S) -> T:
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


def parallel_map(function: Callable[[S], T], items: Iterable[S]) -> list[T]:
    """`function` over `items`, in order. Runs inline when called from the pool itself."""
    return list(parallel_stream(function, items))
