"""Run the tasks of one fit on a distributed Client."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, is_dataclass
from functools import partial
from typing import Any

import numpy as np
from dask.task_spec import Task

from ..messages import note
from .runner import Runner, Shared, keyed, progress, refuse_above_limit, run_task
from .workers import Watch

_FAILED = ("error", "cancelled")


@dataclass(frozen=True)
class _Parcel:
    """A shared value that knows its size, which dask plans transfers and spills by."""

    content: Any

    def __sizeof__(self) -> int:
        return _n_bytes(self.content)


def _n_bytes(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if is_dataclass(value):
        value = list(vars(value).values())
    return sum(map(_n_bytes, value)) if isinstance(value, list | tuple) else 64


def _run(function: Callable[..., Any], arguments: tuple, *parcels: _Parcel) -> Any:
    return run_task(function, arguments, *(parcel.content for parcel in parcels))


def _wrapped(function: Callable[..., Any], *arguments: Any) -> _Parcel:
    return _Parcel(function(*arguments))


def _unless_unseen(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except (FileNotFoundError, PermissionError):
        return None


class ClusterRunner(Runner):
    """A runner whose tasks go to a Client; data in memory are read on threads."""

    def __init__(self, client: Any, n_threads: int) -> None:
        self._client, self._watch = client, Watch(client)
        self._futures: dict[Any, Any] = {}
        self._watch.check_new_workers()
        super().__init__(n_threads)

    def share(
        self, function: Callable[..., Any], shared: Sequence[Shared], *arguments: Any
    ) -> Shared:
        """Make the value a node of the graph: scattered data die with a worker."""
        task = partial(_wrapped, function)
        return Shared(*self._submit("shared", task, shared, [arguments]))

    def release(self, *shared: Shared) -> None:
        """Let go of values that no further task will read."""
        for item in shared:
            self._futures.pop(item.value.key).release()
        super().release(*shared)

    def map(
        self,
        label: str,
        function: Callable[..., Any],
        shared: Sequence[Shared],
        arguments: Sequence[tuple],
    ) -> list[Any]:
        """Return ``function(*shared, *each)`` for each of ``arguments``, in order."""
        futures = self._submit(function.__name__, function, shared, arguments)
        return self._gather(label, futures)

    def map_files(
        self,
        label: str,
        function: Callable[..., Any],
        arguments: Sequence[tuple],
        on_disk: Sequence[bool],
    ) -> list[Any]:
        """Send the calls on files to workers, and make the rest here."""
        sent = np.flatnonzero(on_disk).tolist()
        task, calls = partial(_unless_unseen, function), [arguments[i] for i in sent]
        futures = self._submit(function.__name__, task, [], calls)
        answers = dict(zip(sent, self._gather(label, futures)))
        if any(answer is None for answer in answers.values()):
            note("Some workers cannot see the files, so this process reads for them.")
        rest = [i for i in range(len(arguments)) if answers.get(i) is None]
        if rest:
            calls = [arguments[i] for i in rest]
            answers |= dict(zip(rest, self.map_here(label, function, calls)))
        return [answers[i] for i in range(len(arguments))]

    def require_memory(self, here: int, there: int, for_each_thread: int) -> None:
        """Check this process and the workers, also those that join later."""
        refuse_above_limit(here)
        self._watch.require_memory(there, for_each_thread)

    def close(self) -> None:
        """Take everything of this fit off the cluster; the Client stays open."""
        if self._futures and self._client.status == "running":
            self._client.cancel(list(self._futures.values()))
        self._futures.clear()
        super().close()

    def _submit(
        self,
        name: str,
        function: Callable[..., Any],
        shared: Sequence[Shared],
        arguments: Sequence[tuple],
    ) -> list[Any]:
        if not arguments:
            return []
        parcels = [item.value for item in shared]
        graph = {
            key: Task(key, partial(_run, function, each), *parcels)
            for key, each in keyed(name, arguments).items()
        }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # See share().
            futures = self._client.get(graph, list(graph), sync=False)
        self._futures.update((future.key, future) for future in futures)
        return list(futures)

    def _gather(self, label: str, futures: list[Any]) -> list[Any]:
        """Fetch results as they come, so that they never pile up on a worker."""
        results: dict[Any, Any] = {}
        keys, pending = [future.key for future in futures], futures
        with progress(label, len(futures)) as bar:
            while pending:
                time.sleep(0.02)
                if failed := [f for f in pending if f.status in _FAILED]:
                    self._watch.check_new_workers()  # The likelier cause.
                    self._watch.explain(failed[0])
                done = [future for future in pending if future.status == "finished"]
                # Never block for long: a result may have died with its worker.
                for future, result in zip(done, self._fetch(done)):
                    results[future.key] = result
                    self._futures.pop(future.key).release()
                    bar.update()
                pending = [future for future in pending if future.key not in results]
                self._watch.tick(len(pending))
        return [results[key] for key in keys]

    def _fetch(self, done: list[Any]) -> list[Any]:
        if not done:
            return []
        gathering = partial(self._client.gather, done, asynchronous=True)
        try:
            return list(self._client.sync(gathering, callback_timeout=60))
        except TimeoutError:
            return []
