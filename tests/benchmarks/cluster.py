"""Two workers against one, the bytes that travel, and where scaling must stop.

Run ``python tests/benchmarks/cluster.py [N_CHANNELS]`` on an idle machine. The limits
are worked out from the measured time of every task: no more than two workers run.
"""

import heapq
import sys
import time
from collections import defaultdict

from distributed import Client, LocalCluster, get_task_stream

import mne_condfgm as cf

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


def run(study, n_workers):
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
            cf.conditional_fgm(study.epochs, study.covariates, verbose=False)
            wall = time.perf_counter() - start
        sizes = [round(n / 1e6) for n in client.run(bytes_received).values()]
    stages, shared_bytes = defaultdict(list), 0
    for task in stream.data:
        stage = task["key"][0]
        shared_bytes += task["nbytes"] * ("shared" in stage)
        stages[stage] += [
            step["stop"] - step["start"]
            for step in task["startstops"]
            if step["action"] == "compute"
        ]
    print(
        f"{n_workers} workers: {wall:.1f} s, {len(stream.data)} tasks; shared values "
        f"{shared_bytes / 1e6:.0f} MB; each worker received {sizes} MB"
    )
    return wall, list(stages.values())


def makespan(durations, n_workers):
    ends = [0.0] * n_workers
    for duration in durations:
        heapq.heapreplace(ends, ends[0] + duration)
    return max(*ends, SCHEDULER_SECONDS * len(durations))


if __name__ == "__main__":
    study = cf.simulation.simulate("S3", int(sys.argv[1]) if sys.argv[1:] else 128, 200)
    (one, stages), (two, _) = run(study, 1), run(study, 2)
    print(f"two workers are {one / two:.2f} x as fast as one")
    serial = one - sum(map(sum, stages))
    print(f"outside tasks: {serial:.1f} s")
    for n_workers in (2, 16, 64, 256):
        total = serial + sum(makespan(stage, n_workers) for stage in stages)
        print(f"{n_workers} workers, at best: {total:.1f} s, {one / total:.1f} x")
