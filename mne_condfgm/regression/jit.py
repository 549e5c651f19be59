"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Reordering sums lets loops vectorise; inf and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function at its first call, cached on disk where that is possible."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No cache folder is writable, as on many clusters.
        return numba.njit(**_OPTIONS)(function)


# For functions that only kernels call: they are cached as part of their caller.
# Inlined by LLVM, they round alike whether that was just compiled or was loaded.
helper = numba.njit(**_OPTIONS | {"no_cpython_wrapper": True, "forceinline": True})
# For the large ones with a single caller: LLVM optimises every callee again at each
# level of nesting, which would double the time to compile.
inlined = numba.njit(inline="always", **_OPTIONS)
