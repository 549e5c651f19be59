"""Decide where a fit runs."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import dask
from dask.system import CPU_COUNT

from ..messages import note, warn
from .cluster import ClusterRunner
from .process import interruptible, task_settings
from .runner import Runner

_ONE_THREAD = ("sync", "synchronous", "single-threaded")
_ANSWER_SECONDS = 3.0
_is_forked = threading.Event()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_is_forked.set)


@contextmanager
def open_runner(client: Any, n_jobs: int | None) -> Iterator[Runner]:
    """Use the given Client, else what dask is configured to use, else threads."""
    import distributed  # Slow to import, and not needed until a fit starts.

    if n_jobs is not None and (not hasattr(n_jobs, "__index__") or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer, got {n_jobs!r}.")
    scheduler = dask.config.get("scheduler", None)
    in_task = _is_in_task()
    if client is not None:
        client = _checked(client)
    elif not in_task:  # A task has its worker's cores, and not the whole cluster.
        client = _configured(scheduler)
    if n_jobs is None:
        is_single = in_task or scheduler in _ONE_THREAD or scheduler is dask.get
        n_jobs = 1 if is_single else dask.config.get("num_workers", None) or CPU_COUNT
    n_threads = int(n_jobs if n_jobs > 0 else max(CPU_COUNT + 1 + n_jobs, 1))
    with ExitStack() as stack:
        if client is not None and in_task:
            # Waiting for other tasks would hold a thread that they may need.
            stack.enter_context(distributed.worker_client())
        if client is not None:
            stack.enter_context(interruptible)
        runner = (
            Runner(n_threads) if client is None else ClusterRunner(client, n_threads)
        )
        stack.enter_context(task_settings)
        yield stack.enter_context(closing(runner))


def _is_in_task() -> bool:
    import distributed

    try:
        distributed.get_worker()
    except ValueError:
        return False
    return True


def _is_inherited(client: Any) -> bool:
    """Tell whether a fork has copied a Client, without the thread that serves it."""
    if not _is_forked.is_set() or client.asynchronous or client.status != "running":
        return False
    answered = threading.Event()
    client.loop.add_callback(answered.set)
    return not answered.wait(_ANSWER_SECONDS)


def _checked(client: Any) -> Any:
    import distributed

    if not isinstance(client, distributed.Client):
        raise TypeError(
            f"client must be a distributed.Client, got {type(client).__name__}. "
            "Pass distributed.Client(cluster_or_address)."
        )
    if _is_inherited(client):
        raise ValueError(
            "The dask Client was made before this process was forked, and cannot "
            "work here. Make a new one in this process."
        )
    if client.asynchronous:
        warn(
            "The dask Client is asynchronous and a fit blocks, so it runs on local "
            "threads. To use the cluster, await client.submit(conditional_fgm, ...), "
            "or pass a Client made with asynchronous=False."
        )
        return None
    if client.status != "running":
        raise ValueError(f"The dask Client is {client.status}. Pass a running one.")
    return client


def _configured(scheduler: Any) -> Any:
    import distributed

    client = getattr(scheduler, "__self__", scheduler)  # Also ``client.get``.
    if not isinstance(client, distributed.Client):
        if scheduler not in (None, "dask.distributed", "distributed"):
            return None
        try:
            client = distributed.Client.current()
        except ValueError:
            return None
    if _is_inherited(client) or client.asynchronous or client.status != "running":
        note("The active dask Client cannot be used from here: running on threads.")
        return None
    return client
