"""How kernels are compiled: without the GIL, cached on disk, and never in silence."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from numba.core import event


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


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile `function` on first use. Works bare or with numba's options."""
    if function is None:
        return partial(kernel, **options)
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        # From a read-only install, numba falls back to the user's cache folder.
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder at all can be written.
        return numba.njit(**options)(function)
