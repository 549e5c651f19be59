"""Two workers against one, from files to result, and where scaling must stop.

Run ``python tests/benchmarks/cluster.py [N_SUBJECTS N_CHANNELS N_EPOCHS]`` on an idle
machine. The limits are worked out from the measured time of every task: no more than
two workers run. The scheduler runs in this process, so on two cores it takes time
from the workers.
"""

import heapq
import sys
import tempfile
import time
from collections import defaultdict

import mne
import numpy as np
from distributed import Client, LocalCluster, get_task_stream
from studies import ALPHA
from whole_study import warm_up, write_study

import mne_condfgm as cf

SCHEDULER_SECONDS = 0.001  # For each task: dask's documented overhead.


def run(files, n_workers):
    """Return the wall time and the task times of each stage."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=n_workers, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        client.run(warm_up)
        client.run(mne.set_log_level, "error")
        with get_task_stream(client) as stream:
            start = time.perf_counter()
            cf.conditional_fgm(files, {"a": np.arange(len(files)) % 2}, **ALPHA)
            wall = time.perf_counter() - start
    stages = defaultdict(list)
    for task in stream.data:
        stages[task["key"][0]] += [
            step["stop"] - step["start"]
            for step in task["startstops"]
            if step["action"] == "compute"
        ]
    print(
        f"{n_workers} workers: {wall:.1f} s, {len(stream.data)} tasks, "
        f"busy {sum(map(sum, stages.values())) / n_workers / wall:.0%} of the time",
        flush=True,
    )
    return wall, list(stages.values())


def makespan(durations, n_workers):
    ends = [0.0] * n_workers
    for duration in durations:
        heapq.heapreplace(ends, ends[0] + duration)
    return max(*ends, SCHEDULER_SECONDS * len(durations))


def report(files):
    (one, stages), (two, _) = run(files, 1), run(files, 2)
    print(f"two workers are {one / two:.2f} x as fast as one")
    serial = one - sum(map(sum, stages))
    print(f"outside tasks: {serial:.1f} s")
    for n_workers in (2, 16, 64, 256):
        total = serial + sum(makespan(stage, n_workers) for stage in stages)
        print(f"{n_workers} workers, at best: {total:.1f} s, {one / total:.1f} x")


if __name__ == "__main__":
    n_subjects, n_channels, n_epochs = map(int, sys.argv[1:] or (100, 128, 150))
    mne.set_log_level("error")
    with tempfile.TemporaryDirectory() as folder:
        report(write_study(folder, n_subjects, n_epochs, n_channels))
