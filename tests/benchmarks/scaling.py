"""What many workers would make of a fit that was recorded on one, in two ways.

``predict`` schedules the measured tasks on paper. The client's own time is serial, the
scheduler hands out one task a millisecond, and a task waits for those of its inputs
that its worker lacks.

``play`` has threads stand in for workers: each task sleeps for its measured time, and
returns its recorded result. The client and the scheduler are real, and one process does
the bookkeeping of all workers.
"""

import heapq
import itertools
import time
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass, field
from unittest import mock
from uuid import UUID, uuid4

from dask.sizeof import sizeof
from distributed import get_worker

from mne_condfgm.parallel import tasks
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


def number_of(key):
    return int(key.rpartition("-")[2], 16) % 2**32


def numbering():
    """Make the keys of the next fit count its tasks, after a random start."""
    keys = (UUID(int=n) for n in itertools.count(uuid4().int >> 32 << 32))
    return mock.patch.object(tasks, "uuid4", keys.__next__)


def _time_tasks(dask_worker):
    run_task, dask_worker.notes = tasks._run, {}

    def timed(*arguments):
        start, result = time.perf_counter(), run_task(*arguments)
        note = time.perf_counter() - start, sizeof(result)
        dask_worker.notes[number_of(get_worker().get_current_task())] = note
        return result

    tasks._run = timed


@contextmanager
def recording(client):
    record, persist, wait = Record(), client.persist, ClusterRunner._wait
    client.run(_time_tasks)
    known, start = set(), (last := time.perf_counter())

    def lap():
        nonlocal last
        return -last + (last := time.perf_counter())

    def submitting(values):
        started, client_seconds = persist(values), lap()
        inputs = {
            number_of(key): list(map(number_of, task.dependencies))
            for value in values
            for key, task in value.dask.items()
            if key not in known and not known.add(key)
        }
        record.events.append((client_seconds, dict(sorted(inputs.items())), [], False))
        lap()
        return started

    def waiting(runner, started, label, fetch, **options):
        numbers, client_seconds = [number_of(value.key) for value in started], lap()
        results = wait(runner, started, label, fetch, **options)
        if fetch:
            record.results |= {numbers[i]: result for i, result in results.items()}
        record.events.append((client_seconds, {}, numbers, fetch))
        lap()
        return results

    with (
        numbering(),
        mock.patch.object(client, "persist", submitting),
        mock.patch.object(ClusterRunner, "_wait", waiting),
    ):
        yield record
    record.events.append((lap(), {}, [], False))
    wall = last - start
    (notes,) = client.run(lambda dask_worker: dask_worker.notes).values()
    for number, (duration, size) in notes.items():
        record.durations[number], record.sizes[number] = duration, size
    # What is left of the time is the worker's bookkeeping, which every task bears.
    extra = max(wall - predict(record, 1, BYTES_PER_SECOND), 0) / len(notes)
    record.durations = {
        task: seconds + extra for task, seconds in record.durations.items()
    }


class _Cluster:
    """Tasks start in the order that they become ready, where they can start first."""

    def __init__(self, record, n_workers, bytes_per_second):
        self.record, self.speed = record, bytes_per_second
        self.free_at, self.held = [0.0] * n_workers, [set() for _ in range(n_workers)]
        self.inputs, self.submitted, self.ends = {}, {}, {}
        self.readers, self.ready, self.scheduler_at = defaultdict(list), [], 0.0

    def submit(self, now, graph):
        for task, inputs in graph.items():
            self.inputs[task], self.submitted[task] = inputs, now
            for other in inputs:
                self.readers[other].append(task)
            self._offer(task)

    def finish(self, awaited):
        while not all(task in self.ends for task in awaited):
            self._start(*heapq.heappop(self.ready))
        return [self.ends[task] for task in awaited]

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
            number = number_of(get_worker().get_current_task())
            time.sleep(durations[number])
            return results.get(number)

        tasks._run = asleep

    client.run(install, record.durations, record.results)
