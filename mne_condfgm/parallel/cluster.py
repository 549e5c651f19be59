"""Run the steps of one fit on a distributed Client."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from weakref import WeakSet

import numpy as np

from ..messages import note
from .runner import Runner, progress, refuse_above_limit
from .steps import Graph, Step
from .workers import UNSEEN, Watch

_FAILED = ("error", "cancelled")
_FILE_TASKS, _FILES_PER_TASK = 64, 8  # Opening one file is too short for a task.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.002, 0.05
_RESULTS_AT_ONCE = 16


def _each(function: Callable, calls: tuple) -> list[Any]:
    return [function(*call) for call in calls]


class ClusterRunner(Runner):
    """A runner whose tasks go to a Client; data in memory are read on threads.

    All values are nodes of the graph, since scattered data die with their worker.
    """

    def __init__(self, client: Any, n_threads: int) -> None:
        from distributed import Scheduler

        self._client, self._watch = client, Watch(client)
        self._futures: WeakSet = WeakSet()
        self._is_blind = False
        # A scheduler in this process reaches the workers, so the client does too.
        scheduler = getattr(client.cluster, "scheduler", None)
        self._is_direct = isinstance(scheduler, Scheduler) or None
        self._watch.check_new_workers()
        super().__init__(n_threads)

    def keep(self, steps: list[Step]) -> list[Step]:
        """Start the steps, and return at once."""
        self._submit(super().keep(steps))
        return steps

    def wait(self, label: str, steps: list[Step]) -> None:
        """Keep some steps, and show their progress until all are done."""
        for _ in self._finished(label, [step.held for step in self.keep(steps)], False):
            pass

    def stream(self, label: str, steps: list[Step]) -> Iterator[tuple[int, Any]]:
        """Fetch values as they come, so that they never pile up on a worker."""
        return self._finished(label, self._submit(steps), True)

    def map_files(
        self, label: str, function: Callable, calls: list[tuple], on_disk: list[bool]
    ) -> list[Any]:
        """Send the calls on files to workers, and make the rest here."""
        sent = np.flatnonzero(on_disk).tolist()
        size = min(len(sent) // _FILE_TASKS + 1, _FILES_PER_TASK)
        batches = [sent[at : at + size] for at in range(0, len(sent), size)]
        steps = [
            Step(_each, function, tuple(calls[i] for i in own), name=function.__name__)
            for own in batches
        ]
        answers: dict[int, Any] = {}
        for own, found in zip(batches, self._try_files(label, steps)):
            answers.update(zip(own, found or ()))
        rest = [i for i in range(len(calls)) if i not in answers]
        steps = [Step(function, *calls[i]) for i in rest]
        answers.update(zip(rest, self._run_here(label, steps)))
        return [answers[i] for i in range(len(calls))]

    def keep_files(
        self, label: str, steps: list[Step], on_disk: list[bool], summarize: Callable
    ) -> tuple[list[Step], list[Any]]:
        """Leave what workers read with them, and send them what is read here."""
        # A lost value is read again by any worker, so all must see the files.
        sent = [] if self._is_blind else np.flatnonzero(on_disk).tolist()
        # Copies: a step that was sent has no arguments left to be repeated here.
        kept = {i: Step(steps[i].function, *steps[i].arguments) for i in sent}
        asked = [Step(summarize, one) for one in super().keep(list(kept.values()))]
        summaries = dict(zip(sent, self._try_files(label, asked)))
        rest = [i for i in range(len(steps)) if summaries.get(i) is None]
        here = super().keep_files(label, [steps[i] for i in rest], [], summarize)
        for i, step, summary in zip(rest, *here):
            kept[i], summaries[i] = step, summary
        order = range(len(steps))
        return [kept[i] for i in order], [summaries[i] for i in order]

    def require_memory(self, here: int, there: int, for_each_thread: int) -> None:
        """Check this process and the workers, also those that join later."""
        refuse_above_limit(here)
        self._watch.require_memory(there, for_each_thread)

    def close(self) -> None:
        """Take everything of this fit off the cluster; the Client stays open."""
        if (left := list(self._futures)) and self._client.status == "running":
            self._client.cancel(left)
        super().close()

    def _try_files(self, label: str, steps: list[Step]) -> list[Any]:
        """Fetch values, with None where a worker could not see a file."""
        found = dict(self._finished(label, self._submit(steps), True, UNSEEN))
        if not self._is_blind and len(found) < len(steps):
            note("Some workers cannot see the files, so this process reads for them.")
            self._is_blind = True
        return [found.get(index) for index in range(len(steps))]

    def _submit(self, steps: list[Step]) -> list[Any]:
        """Return a future for each step. dask frees a value with its last future."""
        graph, asked = Graph(steps, self._numbers), set(steps)
        wanted = [step for step in graph.keys if step.is_kept or step in asked]
        futures = {}
        if wanted:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                keys = [graph.keys[step] for step in wanted]
                futures = dict(
                    zip(wanted, self._client.get(graph.tasks, keys, sync=False))
                )
        self._futures.update(futures.values())
        for step in wanted:
            if step.is_kept:
                step.hold(futures[step])
        return [step.held or futures[step] for step in steps]

    def _finished(
        self, label: str, futures: list[Any], with_values: bool, forgiven: tuple = ()
    ) -> Iterator[tuple[int, Any]]:
        """Yield places and values, and leave out tasks whose error is ``forgiven``."""
        pending, start = dict(enumerate(futures)), time.monotonic()
        del futures
        with progress(label, len(pending)) as bar:
            while pending:
                for index in [i for i, f in pending.items() if f.status in _FAILED]:
                    self._watch.check_new_workers()  # The likelier cause.
                    self._watch.explain(pending.pop(index), forgiven)
                done = [i for i, f in pending.items() if f.status == "finished"]
                values: list[Any] = [None] * len(done)
                if with_values:
                    values = self._contents(
                        [pending[i] for i in done[:_RESULTS_AT_ONCE]]
                    )
                for index, value in zip(done, values):
                    del pending[index]
                    bar.update()
                    yield index, value
                self._watch.tick(len(pending))
                if pending and len(values) == len(done):
                    pause = (time.monotonic() - start) / 20  # Little, either way.
                    time.sleep(min(max(pause, _SHORTEST_PAUSE), _LONGEST_PAUSE))

    def _contents(self, done: list[Any]) -> list[Any]:
        """Never block for long: a result may have died with its worker."""
        if not done:
            return []
        gathering = partial(
            self._client.gather, done, direct=self._is_direct, asynchronous=True
        )
        try:
            parcels = self._client.sync(gathering, callback_timeout=60)
        except TimeoutError:
            return []
        return [parcel.content for parcel in parcels]
