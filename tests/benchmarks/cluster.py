"""Two workers against one, from files to result, and what many more could give.

Run ``python tests/benchmarks/cluster.py [N_SUBJECTS N_CHANNELS N_EPOCHS N_RUNS]`` on an
idle machine; it writes 5 GB to a temporary folder. The scheduler runs in this process,
so on two cores it takes time from the workers. ``scaling.py`` works out the rest from
the fastest run on one worker.
"""

import sys
import tempfile
import time
from contextlib import contextmanager

import dask
import mne
import numpy as np
from distributed import Client, LocalCluster
from scaling import BYTES_PER_SECOND, numbering, play, predict, recording
from studies import ALPHA
from whole_study import warm_up, write_study

import mne_condfgm as cf

TRIM = "MALLOC_TRIM_THRESHOLD_"  # As doc/clusters.md advises, workers go without it.


@contextmanager
def workers(count, n_threads=1):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({f"distributed.nanny.pre-spawn-environ.{TRIM}": None}),
        LocalCluster(n_workers=count, threads_per_worker=n_threads, **options) as local,
        Client(local) as client,
    ):
        client.run(warm_up)
        client.run(mne.set_log_level, "error")
        yield client


def seconds(files):
    start = time.perf_counter()
    cf.conditional_fgm(files, {"a": np.arange(len(files)) % 2}, **ALPHA)
    return time.perf_counter() - start


def report(files, n_runs):
    runs, twos = [], []
    for _ in range(n_runs):  # In turns, since a shared machine's speed drifts.
        with workers(1) as client, recording(client) as record:
            runs.append((seconds(files), record))
        with workers(2):
            before = time.process_time()
            twos.append(seconds(files))
            client_share = (time.process_time() - before) / (2 * twos[-1])
        print(
            f"1 worker {runs[-1][0]:.1f} s, 2 workers {twos[-1]:.1f} s, with "
            f"{client_share:.0%} of two cores in the client and the scheduler",
            flush=True,
        )
    serial, record = min(runs, key=lambda run: run[0])
    print(f"two workers, best against best: {serial / min(twos):.2f} x")
    print(f"{len(record.durations)} tasks, {sum(record.durations.values()):.1f} s")
    for count in (1, 2, 16, 64, 256):
        free, slow = (predict(record, count, s) for s in (np.inf, BYTES_PER_SECOND))
        print(
            f"{count} workers, worked out: {free:.1f} s, {serial / free:.1f} x; "
            f"at 10 Gbit/s {slow:.1f} s, {serial / slow:.1f} x",
            flush=True,
        )
    with workers(1, 64) as client:
        play(client, record)
        wall = np.inf
        for _ in range(3):
            with numbering():
                wall = min(wall, seconds(files))
    print(f"64 workers, played: {wall:.1f} s, {serial / wall:.1f} x")


if __name__ == "__main__":
    n_subjects, n_channels, n_epochs, n_runs = map(
        int, sys.argv[1:] or (500, 128, 150, 3)
    )
    mne.set_log_level("error")
    with tempfile.TemporaryDirectory() as folder:
        report(write_study(folder, n_subjects, n_epochs, n_channels, sfreq=128), n_runs)
