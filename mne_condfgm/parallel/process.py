"""Settings of the whole process that hold while a task or a fit runs."""

import ctypes
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

from threadpoolctl import ThreadpoolController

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


@cache
def _starting_environment() -> dict[bytes, bytes]:
    """Return what glibc was given: dask also sets ``os.environ`` in the parent."""
    file = Path("/proc/self/environ")
    if not os.access(file, os.R_OK) or platform.libc_ver()[0] != "glibc":
        return {}
    return dict(entry.partition(b"=")[::2] for entry in file.read_bytes().split(b"\0"))


class _TaskSettings:
    """Hold BLAS to one thread, and reuse memory.

    Both settings are global, so they are restored only when the last holder leaves.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._changes = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._holders == 0:
                blas = _controller().limit(limits=1, user_api="blas")
                self._changes.enter_context(blas)
                self._changes.enter_context(_reusing_memory())
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._changes.close()


task_settings = _TaskSettings()
