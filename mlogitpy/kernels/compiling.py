"""How kernels are compiled: without the GIL, cached on disk, and never in silence."""

import inspect
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba import extending
from numba.core import event

#: numba's decorator, without annotations that count the typing context among a call's arguments.
intrinsic: Any = extending.intrinsic


class _Notice(event.Listener):
    """Tells the user, once, why the first fit is slow."""

    told = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("mlogitpy.") and not self.told:
            self.told = True
            print("mlogitpy is compiling this model. Later runs reuse the code.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


@cache
def _fingerprint(module: str) -> int:
    """A checksum of the kernel modules that `module` imports, and of those that they import."""
    homes = {
        value.__name__ if inspect.ismodule(value) else str(getattr(value, "__module__", ""))
        for value in list(vars(sys.modules[module]).values())
    }
    checksum = 0
    for home in sorted(homes - {module, __name__}):
        if home.startswith(f"{__package__}."):
            with suppress(OSError):
                source = Path(inspect.getfile(sys.modules[home])).read_bytes()
                checksum = zlib.crc32(source, checksum ^ _fingerprint(home))
    return checksum


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile `function` on first use. Works bare or with numba's options."""
    if function is None:
        return partial(kernel, **options)
    options = {"nogil": True, "error_model": "numpy", **options}
    # numba notices edits to a function's own file only, but it files the code under this name.
    if checksum := _fingerprint(function.__module__):
        function.__qualname__ += f"_{checksum:08x}"
    try:
        # From a read-only install, numba falls back to the user's cache folder.
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder at all can be written.
        return numba.njit(**options)(function)
