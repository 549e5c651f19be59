"""What many workers would make of a fit that was recorded on one, in two ways.

``predict`` schedules the measured tasks on paper. The client's own time is serial, the
scheduler hands out one task a millisecond, and a task waits for those of its inputs
that its worker lacks.

``play`` has threads stand in for workers: each task sleeps for its measured time, and
returns its recorded result. The client and the scheduler are real, and one process does
the bookkeeping of all workers.
"""

import heapq
import sys
import time
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass, field
from unittest import mock

from distributed import get_worker

from mne_condfgm.parallel import steps
from mne_condfgm.parallel.cluster import ClusterRunner

SCHEDULER_SECONDS = 0.001  # For each task: dask's documented overhead.
BYTES_PER_SECOND = 1.25e9


@dataclass
class Record:
    """Tasks go by their numbers, which are the same in every run of one fit.

    An event is the client's own seconds since the last one, the tasks that it then
    submits with their inputs, those that it waits for, and whether it fetches them.
    """

    events: list = field(default_factory=list)
    durations: dict = field(default_factory=dict)
    sizes: dict = field(default_factory=dict)
    results: dict = field(default_factory=dict)


def _time_tasks(dask_worker):
    run_task, dask_worker.notes = steps.run_task, {}

    def timed(*arguments):
        start, parcel = time.perf_counter(), run_task(*arguments)
        note = time.perf_counter() - start, sys.getsizeof(parcel)
        dask_worker.notes[get_worker().get_current_task()[1]] = note
        return parcel

    steps.run_task = timed


@contextmanager
def recording(client):
    record, get, finished = Record(), client.get, ClusterRunner._finished
    client.run(_time_tasks)
    start = last = time.perf_counter()

    def lap():
        nonlocal last
        return -last + (last := time.perf_counter())

    def submitting(tasks, *arguments, **options):
        futures = get(tasks, *arguments, **options)
        inputs = {k[1]: [d[1] for d in task.dependencies] for k, task in tasks.items()}
        record.events.append((lap(), inputs, [], False))
        return futures

    def waiting(runner, label, futures, with_values, *forgiven):
        numbers, own = [future.key[1] for future in futures], lap()
        for index, value in finished(runner, label, futures, with_values, *forgiven):
            if with_values:
                record.results[numbers[index]] = value
            lap()
            yield index, value
            own += lap()
        lap()
        record.events.append((own, {}, numbers, with_values))

    with (
        mock.patch.object(client, "get", submitting),
        mock.patch.object(ClusterRunner, "_finished", waiting),
    ):
        yield record
    record.events.append((lap(), {}, [], False))
    wall = last - start
    (notes,) = client.run(lambda dask_worker: dask_worker.notes).values()
    for number, (duration, size) in notes.items():
        record.durations[number], record.sizes[number] = duration, size
    # What is left of the time is the worker's bookkeeping, which every task bears.
    extra = max(wall - predict(record, 1, BYTES_PER_SECOND), 0) / len(notes)
    record.durations = {task: own + extra for task, own in record.durations.items()}


class _Cluster:
    """Tasks start in the order that they become ready, where they can start first."""

    def __init__(self, record, n_workers, bytes_per_second):
        self.record, self.speed = record, bytes_per_second
        self.free_at, self.held = [0.0] * n_workers, [set() for _ in range(n_workers)]
        self.inputs, self.submitted, self.ends = {}, {}, {}
        self.readers, self.ready, self.scheduler_at = defaultdict(list), [], 0.0

    def submit(self, now, tasks):
        for task, inputs in tasks.items():
            self.inputs[task], self.submitted[task] = inputs, now
            for other in inputs:
                self.readers[other].append(task)
            self._offer(task)

    def finish(self, tasks):
        while not all(task in self.ends for task in tasks):
            self._start(*heapq.heappop(self.ready))
        return [self.ends[task] for task in tasks]

    def _offer(self, task):
        if all(other in self.ends for other in self.inputs[task]):
            ends = (self.ends[other] for other in self.inputs[task])
            heapq.heappush(self.ready, (max([self.submitted[task], *ends]), task))

    def _start(self, ready_at, task):
        self.scheduler_at = max(self.scheduler_at, ready_at) + SCHEDULER_SECONDS
        inputs, sizes = set(self.inputs[task]), self.record.sizes
        start, worker = min(
            (
                max(free_at, self.scheduler_at)
                + sum(sizes[other] for other in inputs - held) / self.speed,
                worker,
            )
            for worker, (free_at, held) in enumerate(zip(self.free_at, self.held))
        )
        self.ends[task] = self.free_at[worker] = start + self.record.durations[task]
        self.held[worker] |= inputs | {task}
        for reader in self.readers[task]:
            self._offer(reader)


def predict(record, n_workers, bytes_per_second):
    """Return the seconds of the fit; results reach the client at 10 Gbit/s."""
    cluster, now = _Cluster(record, n_workers, bytes_per_second), 0.0
    for own_seconds, submitted, awaited, is_fetched in record.events:
        now += own_seconds
        cluster.submit(now, submitted)
        for end, task in sorted(zip(cluster.finish(awaited), awaited)):
            now = max(now, end) + is_fetched * record.sizes[task] / BYTES_PER_SECOND
    return now


def play(client, record):
    """Make the client's workers sleep through the recorded tasks from now on."""

    def install(durations, results):
        def asleep(*_):
            number = get_worker().get_current_task()[1]
            time.sleep(durations[number])
            return steps.Parcel(results.get(number))

        steps.run_task = asleep

    client.run(install, record.durations, record.results)
