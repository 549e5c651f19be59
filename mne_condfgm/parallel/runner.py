"""Run tasks on local threads or a cluster. No other module imports dask."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any
from uuid import uuid4

import dask.threaded
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef
from mne.utils import logger
from tqdm.auto import tqdm

from .._version import __version__
from .process import task_settings

Key = tuple[str, int]
_POLL_SECONDS = 0.5


def _run(function: Callable[..., Any], arguments: tuple, *shared: Any) -> Any:
    with task_settings:
        return function(*shared, *arguments)


@dataclass(eq=False)
class Shared:
    """A value that many tasks read: held here, or a future on the cluster."""

    key: Key
    value: Any


class Runner:
    """Submit the tasks of one fit. Use :func:`open_runner` to get one."""

    def __init__(self, client: Any, n_jobs: int | None) -> None:
        self.client = client
        self.n_threads = CPU_COUNT if n_jobs is None else n_jobs
        if self.n_threads < 0:
            self.n_threads = max(CPU_COUNT + 1 + self.n_threads, 1)
        self._futures: dict[Key, Any] = {}
        self._checked: set[str] = set()

    def share(
        self, function: Callable[..., Any], shared: Sequence[Shared], *arguments: Any
    ) -> Shared:
        """Compute ``function(*shared, *arguments)`` once, and leave it with the tasks.

        On a cluster it is a node of the graph, not scattered data, so that it is
        computed again if its worker dies.
        """
        return self.share_each(function, shared, [arguments])[0]

    def share_each(
        self,
        function: Callable[..., Any],
        shared: Sequence[Shared],
        arguments: Sequence[tuple],
    ) -> list[Shared]:
        """Do as :meth:`share` for each of ``arguments``, in parallel."""
        calls = _keyed("shared", arguments)
        if self.client is None:
            return list(map(Shared, calls, self._compute(function, shared, calls)))
        return list(map(Shared, calls, self._submit(function, shared, calls)))

    def send(self, value: Any) -> Shared:
        """Make a value available to tasks; it travels once to each worker."""
        return self.share(_identity, [], value)

    def release(self, *shared: Shared) -> None:
        """Let go of values that no further task will read."""
        for item in shared:
            item.value = None
            if item.key in self._futures:
                self._futures.pop(item.key).release()

    def map(
        self,
        label: str,
        function: Callable[..., Any],
        shared: Sequence[Shared],
        arguments: Sequence[tuple],
    ) -> list[Any]:
        """Return ``function(*shared, *each)`` for each of ``arguments``, in order."""
        calls = _keyed(function.__name__.replace("_", "-"), arguments)
        is_quiet = logger.getEffectiveLevel() > logging.INFO
        with tqdm(total=len(calls), desc=label, disable=is_quiet) as bar:
            if self.client is not None:
                return self._gather(self._submit(function, shared, calls), bar)
            return self._compute(function, shared, calls, bar)

    def memory(self) -> tuple[int, int, int]:
        """Return the bytes here, and the bytes and threads of the smallest worker."""
        from distributed.system import memory_limit

        here = memory_limit()
        if self.client is None:
            return here, here, self.n_threads
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        sizes = [(w["memory_limit"], w["nthreads"]) for w in workers]
        there, n_threads = min((size for size in sizes if size[0]), default=(here, 1))
        return here, there, n_threads

    def check_workers(self) -> None:
        """Refuse workers that lack this very version, as they come to be known."""

        def installed_version() -> str:  # Local, so that it is sent by value.
            try:
                from importlib import import_module

                return f"version {import_module('mne_condfgm').__version__}"
            except Exception as error:
                return f"no working copy ({error!r})"

        new = sorted(self.client.nthreads().keys() - self._checked)
        if not new:
            return
        answers = self.client.run(installed_version, workers=new, on_error="ignore")
        for address, answer in answers.items():
            if answer != f"version {__version__}":
                raise RuntimeError(
                    f"The dask worker {address} has {answer} of mne-condfgm "
                    f"(mne_condfgm), and this process has version {__version__}. "
                    "Install the same version on every worker and restart them."
                )
        self._checked.update(answers)

    def close(self) -> None:
        """Take everything of this fit off the cluster; the Client stays open."""
        if self._futures and self.client.status == "running":
            self.client.cancel(list(self._futures.values()))
        self._futures.clear()

    def _graph(
        self, function: Callable[..., Any], shared: Sequence[Shared], calls: dict
    ) -> dict:
        graph: dict[Any, Any] = {}
        if self.client is None:
            graph = {item.key: DataNode(item.key, item.value) for item in shared}
            references = [TaskRef(item.key) for item in shared]
        else:
            references = [item.value for item in shared]
        for key, arguments in calls.items():
            # Bound in a partial, arguments are never searched for keys or tasks.
            graph[key] = Task(key, partial(_run, function, arguments), *references)
        return graph

    def _compute(
        self,
        function: Callable[..., Any],
        shared: Sequence[Shared],
        calls: dict,
        bar: tqdm | None = None,
    ) -> list[Any]:
        def advance(key: Any, *_: Any) -> None:
            if bar is not None:
                bar.update(key in calls)

        return list(
            dask.threaded.get(
                self._graph(function, shared, calls),
                list(calls),
                num_workers=self.n_threads,
                callbacks=[(None, None, None, advance, None)],
            )
        )

    def _submit(
        self, function: Callable[..., Any], shared: Sequence[Shared], calls: dict
    ) -> list[Any]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # See share().
            graph = self._graph(function, shared, calls)
            futures = self.client.get(graph, list(calls), sync=False)
        self._futures.update((future.key, future) for future in futures)
        return list(futures)

    def _gather(self, futures: list[Any], bar: tqdm) -> list[Any]:
        pending, checked_at = futures, time.monotonic()
        while pending:
            time.sleep(0.005)
            if any(future.status in ("error", "cancelled") for future in pending):
                break
            done = len(pending)
            pending = [future for future in pending if future.status != "finished"]
            bar.update(done - len(pending))
            if time.monotonic() - checked_at > _POLL_SECONDS:
                self.check_workers()
                checked_at = time.monotonic()
        self.check_workers()
        for future in futures:
            if future.status in ("error", "cancelled"):
                future.result()
        results = self.client.gather(futures)
        for future in futures:
            self._futures.pop(future.key).release()
        return list(results)


def _keyed(name: str, arguments: Sequence[tuple]) -> dict[Key, tuple]:
    # Keys are never reused: dask would answer with the old result.
    stem = f"condfgm-{name}-{uuid4().hex}"
    return {(stem, i): each for i, each in enumerate(arguments)}


def _identity(value: Any) -> Any:
    return value


@contextmanager
def open_runner(client: Any, n_jobs: int | None) -> Iterator[Runner]:
    """Use the given Client, else the active one, else local threads."""
    import distributed  # Slow to import, and not needed until a fit starts.

    if n_jobs is not None and (not hasattr(n_jobs, "__index__") or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer, got {n_jobs!r}.")
    if client is None:
        try:
            client = distributed.Client.current()
        except ValueError:
            client = None
    elif not isinstance(client, distributed.Client):
        raise TypeError(
            f"client must be a distributed.Client, got {type(client).__name__}. "
            "Pass distributed.Client(cluster_or_address)."
        )
    elif client.status != "running":
        raise ValueError(f"The dask Client is {client.status}. Pass a running one.")
    runner = Runner(client, n_jobs)
    try:
        if client is not None:
            runner.check_workers()
        with task_settings:
            yield runner
    finally:
        runner.close()
