"""How kernels are compiled: without the GIL, and cached on disk wherever that is possible."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core import event

from sensi import compiling


class _Listener(event.Listener):
    """numba tells it only of what its cache lacks."""

    def on_start(self, started: event.Event) -> None:
        compiling.under_way.append(started)

    def on_end(self, ended: event.Event) -> None:
        compiling.under_way.pop()


event.register("numba:compile", _Listener())


def kernel(function: Callable[..., Any], inlining: Sequence[ModuleType] = (), **options: Any) -> Any:
    """Compile an entry point on first use, and keep the machine code for later processes.

    If it inlines code or constants from other folders than its own, `inlining` has a module of each.
    """
    # numba watches only the kernel's own file, and would run stale code from other files after an upgrade.
    files = [function.__code__.co_filename, *(module.__file__ for module in inlining)]
    source = b"".join(path.read_bytes() for file in files for path in sorted(Path(str(file)).parent.glob("*.py")))
    function.__qualname__ += f"_{hashlib.sha256(source).hexdigest()[:12]}"
    compile_ = partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        return _in_turns(compile_(cache=True)(function))
    except RuntimeError:
        # Neither the installation nor the home is writable, as in a hardened pod.
        return _in_turns(compile_(cache=_use_scratch_cache())(function))


def _in_turns(dispatcher: Any) -> Any:
    """Workers that need a kernel at once leave it to the first of them, and then load it from the cache."""
    compile_now = dispatcher.compile

    def compile_or_wait(signature: Any) -> Any:
        folder = dispatcher.stats.cache_path
        with compiling.turn(Path(folder), dispatcher.py_func.__qualname__) if folder else nullcontext():
            return compile_now(signature)

    dispatcher.compile = compile_or_wait
    return dispatcher


def inline(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a small function into the kernels that call it."""
    return numba.njit(nogil=True, error_model="numpy", forceinline=True, **options)(function)


# For kernels that allocate nothing. They need no reference counts, which would cost more than their arithmetic,
# and Python never calls what they inline, whose wrappers would double the time to compile.
lean_kernel = partial(kernel, _nrt=False, no_cfunc_wrapper=True)
lean_inline = partial(inline, _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def _use_scratch_cache() -> bool:
    try:
        folder = Path(tempfile.gettempdir()) / f"sensi-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
    except OSError:
        return False
    # Cached code is executed, so never take it from a folder that someone else made.
    if folder.lstat().st_uid != os.getuid() or not os.access(folder, os.W_OK):
        return False
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    return True
