"""What a stage can ask for, and how local threads provide it."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any
from uuid import uuid4

import dask.threaded
from dask.task_spec import Task
from tqdm.auto import tqdm

from ..messages import is_verbose
from .process import task_settings

Key = tuple[str, int]


@dataclass(eq=False)
class Shared:
    """A value that many tasks read: held here, or a future on the cluster."""

    value: Any


class Runner:
    """Run the tasks of one fit on local threads."""

    def __init__(self, n_threads: int) -> None:
        self.n_threads = n_threads
        # Not dask's cached pool, whose threads are dead in a forked child.
        self._pool = ThreadPoolExecutor(n_threads)

    def share(
        self, function: Callable[..., Any], shared: Sequence[Shared], *arguments: Any
    ) -> Shared:
        """Compute ``function(*shared, *arguments)`` once, for tasks to read."""
        return Shared(function(*(item.value for item in shared), *arguments))

    def send(self, value: Any) -> Shared:
        """Make a value available to tasks; it travels once to each worker."""
        return self.share(_identity, [], value)

    def release(self, *shared: Shared) -> None:
        """Let go of values that no further task will read."""
        for item in shared:
            item.value = None

    def map(
        self,
        label: str,
        function: Callable[..., Any],
        shared: Sequence[Shared],
        arguments: Sequence[tuple],
    ) -> list[Any]:
        """Return ``function(*shared, *each)`` for each of ``arguments``, in order."""
        bound = partial(function, *(item.value for item in shared))
        return self.map_here(label, bound, arguments)

    def map_files(
        self,
        label: str,
        function: Callable[..., Any],
        arguments: Sequence[tuple],
        on_disk: Sequence[bool],
    ) -> list[Any]:
        """Do as :meth:`map` for calls that read data, where they can be read.

        Only calls that are ``on_disk`` may go to a worker. One that raises
        ``FileNotFoundError`` there is repeated here.
        """
        return self.map_here(label, function, arguments)

    def map_here(
        self, label: str, function: Callable[..., Any], arguments: Sequence[tuple]
    ) -> list[Any]:
        """Return ``function(*each)`` for each of ``arguments``, from this process."""
        # Bound in a partial, arguments are never searched for keys or tasks.
        graph = {
            key: Task(key, partial(run_task, function, each))
            for key, each in keyed("local", arguments).items()
        }
        with progress(label, len(graph)) as bar:
            after_each = None, None, None, lambda *_: bar.update(), None
            return list(
                dask.threaded.get(
                    graph, list(graph), pool=self._pool, callbacks=[after_each]
                )
            )

    def require_memory(self, here: int, there: int, for_each_thread: int) -> None:
        """Refuse a fit that needs more bytes than this process or a worker has."""
        refuse_above_limit(max(here, there) + for_each_thread * self.n_threads)

    def close(self) -> None:
        """End the threads."""
        self._pool.shutdown(cancel_futures=True)


def refuse_above_limit(needed: int) -> None:
    """Refuse more bytes than this process may have."""
    from distributed.system import memory_limit

    if needed > (limit := memory_limit()):
        raise MemoryError(
            f"This fit needs about {needed / 1e9:,.1f} GB of memory and "
            f"{limit / 1e9:,.1f} GB is there. Reduce the channels (picks, regions), "
            "the band, n_components, n_permutations or the covariates."
        )


def run_task(function: Callable[..., Any], arguments: tuple, *shared: Any) -> Any:
    """Call ``function(*shared, *arguments)`` under the settings of a task."""
    with task_settings:
        return function(*shared, *arguments)


def keyed(name: str, arguments: Sequence[tuple]) -> dict[Key, tuple]:
    """Give each call a key that was never used: dask would return the old result."""
    stem = f"condfgm-{name.replace('_', '-')}-{uuid4().hex}"
    return {(stem, i): each for i, each in enumerate(arguments)}


def progress(label: str, total: int) -> tqdm:
    """Return a progress bar that shows if the fit logs."""
    return tqdm(total=total, desc=label, disable=not is_verbose())


def _identity(value: Any) -> Any:
    return value
