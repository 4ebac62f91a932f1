"""How the simplex is compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sensi.jit import inline, kernel

# Steps allocate nothing, so they need no reference counts, which would cost more than a pivot. Python never
# calls them, and wrappers that unpack their tuples would double the time to compile.
step = inline(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def entry(function: Callable[..., Any]) -> Any:
    """A kernel whose cache is named after all of this package's source.

    Numba looks only at the kernel's own file, and would run stale steps after an upgrade.
    """
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    function.__qualname__ += "_" + hashlib.sha256(source).hexdigest()[:12]
    return kernel(function, _nrt=False, no_cfunc_wrapper=True)
