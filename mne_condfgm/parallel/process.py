"""Settings of the whole process that hold while a task or a fit runs."""

import _thread
import ctypes
import os
import platform
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from .._held import Held
from ..messages import quiet_mne

_TRIM, _MMAP = -1, -3  # glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD.
_DEFAULT_MMAP = b"131072"
_KEPT_BYTES = 2**25

_controller = cache(ThreadpoolController)


@contextmanager
def _reusing_memory() -> Iterator[None]:
    """Let freed arrays be reused, as they are in an ordinary process.

    dask starts workers with ``MALLOC_TRIM_THRESHOLD_``, under which every temporary
    array is fetched from the system afresh. That doubles the time of a task.
    """
    given = _starting_environment()
    trim = given.get(b"MALLOC_TRIM_THRESHOLD_", b"")
    mmap = given.get(b"MALLOC_MMAP_THRESHOLD_", _DEFAULT_MMAP)
    if not (trim.isdigit() and mmap.isdigit()):
        yield
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_MMAP, _KEPT_BYTES)
    libc.mallopt(_TRIM, 2 * _KEPT_BYTES)
    try:
        yield
    finally:
        libc.mallopt(_MMAP, int(mmap))
        libc.mallopt(_TRIM, int(trim))


def return_memory() -> None:
    """Give back what earlier fits have freed, so that it does not count as in use."""
    if _starting_environment():
        ctypes.CDLL(None).malloc_trim(0)


@cache
def _starting_environment() -> dict[bytes, bytes]:
    """Return what glibc was given: dask also sets ``os.environ`` in the parent."""
    file = Path("/proc/self/environ")
    if not os.access(file, os.R_OK) or platform.libc_ver()[0] != "glibc":
        return {}
    return dict(entry.partition(b"=")[::2] for entry in file.read_bytes().split(b"\0"))


@contextmanager
def _for_tasks() -> Iterator[None]:
    one_blas_thread = _controller().limit(limits=1, user_api="blas")
    with one_blas_thread, _reusing_memory(), quiet_mne:
        yield


@contextmanager
def _repeating_interrupts() -> Iterator[None]:
    """Send Ctrl-C again if it lands in a future's ``__del__``, which swallows it."""
    previous = sys.unraisablehook

    def hook(lost: Any) -> None:
        if isinstance(lost.exc_value, KeyboardInterrupt):
            threading.Timer(0.01, _thread.interrupt_main).start()
        else:
            previous(lost)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = previous


task_settings = Held(_for_tasks)
interruptible = Held(_repeating_interrupts)
