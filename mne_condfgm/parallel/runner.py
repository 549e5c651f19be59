"""What a stage can ask for, and how local threads provide it."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import Any

import dask.threaded
from tqdm.auto import tqdm

from ..messages import is_verbose
from .steps import Graph, Parcel, Step


class Runner:
    """Run the steps of one fit on local threads, when their values are asked for."""

    def __init__(self, n_threads: int) -> None:
        self.n_threads, self._numbers = n_threads, count()
        # Not dask's cached pool, whose threads are dead in a forked child.
        self._pool = ThreadPoolExecutor(n_threads)

    def keep(self, steps: list[Step]) -> list[Step]:
        """Have each computed only once, and held there. A cluster starts on them."""
        for step in steps:
            step.is_kept = True
        return steps

    def send(self, value: Any) -> Step:
        """Make a value available to tasks; it travels once to each worker."""
        return self.keep([Step(Parcel.open, Parcel(value), name="send")])[0]

    def wait(self, label: str, steps: list[Step]) -> None:
        """Keep some steps, and show their progress until all are done."""
        self._run_here(label, self.keep(steps))

    def fetch(self, label: str, steps: list[Step]) -> list[Any]:
        """Return the steps' values. A progress bar shows if there is a label."""
        values = dict(self.stream(label, steps))
        return [values[index] for index in range(len(steps))]

    def stream(self, label: str, steps: list[Step]) -> Iterator[tuple[int, Any]]:
        """Yield each step's place in the list and its value, in any order."""
        return enumerate(self._run_here(label, steps))

    def map_files(
        self, label: str, function: Callable, calls: list[tuple], on_disk: list[bool]
    ) -> list[Any]:
        """Return ``function(*call)`` for each call, from where its data can be read.

        Only calls that are ``on_disk`` may go to a worker. One that cannot find or
        open its file there is repeated here.
        """
        return self._run_here(label, [Step(function, *call) for call in calls])

    def keep_files(
        self, label: str, steps: list[Step], on_disk: list[bool], summarize: Callable
    ) -> tuple[list[Step], list[Any]]:
        """Read as :meth:`map_files` does, but fetch only a summary of each value."""
        values = self._run_here(label, steps)
        return list(map(self.send, values)), list(map(summarize, values))

    def _run_here(self, label: str, steps: Sequence[Step]) -> list[Any]:
        graph = Graph(steps, self._numbers)
        asked = {graph.keys[step] for step in steps if step.held is None}
        kept = {step: key for step, key in graph.keys.items() if step.is_kept}
        keys = sorted(asked | set(kept.values()))
        with progress(label, len(asked)) as bar:
            count_task = (
                None,
                None,
                None,
                lambda key, *_: bar.update(key in asked),
                None,
            )
            parcels = dask.threaded.get(
                graph.tasks, keys, pool=self._pool, callbacks=[count_task]
            )
        found = dict(zip(keys, parcels))
        for step, key in kept.items():
            step.hold(found[key])
        return [(step.held or found[graph.keys[step]]).content for step in steps]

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


def progress(label: str, total: int) -> tqdm:
    """Return a progress bar that shows if it has a label and the fit logs."""
    return tqdm(total=total, desc=label, disable=not (label and total and is_verbose()))
