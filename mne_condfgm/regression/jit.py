"""The ways that kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pickle import UnpicklingError
from typing import Any

import numba

Function = Callable[..., Any]

# Sums are not reordered: a helper is optimised once alone and again inside its
# caller, and a fresh process would round differently from one that loads the cache.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
}


def kernel(reorder_sums: bool = False) -> Callable[[Function], Function]:
    """Compile at the first call, cached on disk where that is possible.

    A kernel that calls no helper may reorder its sums, which lets them vectorise.
    """
    options = _OPTIONS | ({"fastmath": {"contract", "reassoc"}} if reorder_sums else {})

    def decorate(function: Function) -> Function:
        cached = plain = numba.njit(**options)(function)
        # No cache folder may be writable, as on many clusters.
        with suppress(RuntimeError, OSError):
            cached = numba.njit(cache=True, **options)(function)

        @wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal cached
            # A failed write to the cache comes after compiling, so a second try works.
            for _ in range(2):
                with suppress(OSError, EOFError, UnpicklingError):
                    return cached(*arguments)
            cached = plain
            return plain(*arguments)

        return call

    return decorate


# For functions that only kernels call: they are cached as part of their caller.
helper = numba.njit(**_OPTIONS | {"no_cpython_wrapper": True})
# For a large one with a single caller, which spares it that second optimisation.
inlined = numba.njit(inline="always", **_OPTIONS)
