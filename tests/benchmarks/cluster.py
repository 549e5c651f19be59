"""Two workers against one, the bytes that travel, and where scaling must stop.

Run ``python tests/benchmarks/cluster.py [N_CHANNELS]`` on an idle machine. The limits
are worked out from the measured time of every task: no more than two workers run.
The scheduler runs in this process, so on two cores it takes time from the workers.
"""

import heapq
import pickle
import sys
import time
from collections import defaultdict
from unittest.mock import patch

from distributed import Client, LocalCluster, get_task_stream

import mne_condfgm as cf
from mne_condfgm.parallel.runner import Runner

SCHEDULER_SECONDS = 0.001  # For each task: dask's documented overhead.


def count_bytes():
    """Count, from here on, every byte that this process unpacks from a socket."""
    from distributed.comm import tcp

    unpack = tcp.from_frames

    async def counting(frames, *arguments, **options):
        tcp.n_received += sum(memoryview(frame).nbytes for frame in frames)
        return await unpack(frames, *arguments, **options)

    tcp.n_received, tcp.from_frames = 0, counting


def bytes_received():
    from distributed.comm import tcp

    return tcp.n_received


def warm_up():
    study = cf.simulation.simulate("S3", 6, 20)
    cf.conditional_fgm(study.epochs, study.covariates, n_jobs=1, verbose=False)


def shared_bytes(study, preset):
    """Return the size of every value that tasks share, from a local fit."""
    sizes, share_each = [], Runner.share_each

    def measuring(*arguments):
        items = share_each(*arguments)
        sizes.extend(len(pickle.dumps(item.value)) for item in items)
        return items

    with patch.object(Runner, "share_each", measuring):
        cf.conditional_fgm(study.epochs, study.covariates, method=preset, verbose=False)
    return sum(sizes)


def run(study, preset, n_workers):
    """Return the wall time and the task times of each stage."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=n_workers, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        client.run(warm_up)
        client.run(count_bytes)
        with get_task_stream(client) as stream:
            start = time.perf_counter()
            cf.conditional_fgm(
                study.epochs, study.covariates, method=preset, verbose=False
            )
            wall = time.perf_counter() - start
        sizes = [round(n / 1e6) for n in client.run(bytes_received).values()]
    stages = defaultdict(list)
    for task in stream.data:
        stages[task["key"][0]] += [
            step["stop"] - step["start"]
            for step in task["startstops"]
            if step["action"] == "compute"
        ]
    print(
        f"{n_workers} workers: {wall:.1f} s, {len(stream.data)} tasks, "
        f"busy {sum(map(sum, stages.values())) / n_workers / wall:.0%} of the time; "
        f"each worker received {sizes} MB"
    )
    return wall, list(stages.values())


def makespan(durations, n_workers):
    ends = [0.0] * n_workers
    for duration in durations:
        heapq.heapreplace(ends, ends[0] + duration)
    return max(*ends, SCHEDULER_SECONDS * len(durations))


def report(study, preset):
    print(f"{preset}: shared values come to {shared_bytes(study, preset) / 1e6:.0f} MB")
    pairs = [(run(study, preset, 1), run(study, preset, 2)) for _ in range(3)]
    pairs.sort(key=lambda pair: pair[0][0] / pair[1][0])
    ratios = ", ".join(f"{one / two:.2f}" for (one, _), (two, _) in pairs)
    print(f"two workers are {ratios} x as fast as one")
    (one, stages), _ = pairs[1]
    serial = one - sum(map(sum, stages))
    print(f"outside tasks: {serial:.1f} s")
    for n_workers in (2, 16, 64, 256):
        total = serial + sum(makespan(stage, n_workers) for stage in stages)
        print(f"{n_workers} workers, at best: {total:.1f} s, {one / total:.1f} x")


if __name__ == "__main__":
    study = cf.simulation.simulate("S3", int(sys.argv[1]) if sys.argv[1:] else 256, 200)
    for preset in ("auto", "paper"):
        report(study, preset)
