"""A study that no one worker can hold, and one that the whole cluster cannot.

Run ``python tests/benchmarks/small_workers.py``; it writes 2 GB to a temporary folder.
"""

import tempfile
import time

import mne
import numpy as np
from distributed import Client, LocalCluster
from studies import ALPHA
from whole_study import write_study

import mne_condfgm as cf

OPTIONS = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def peak_memory():
    with open("/proc/self/status") as status:
        return int(status.read().split("VmHWM:")[1].split()[0]) / 1e6


def report(files):
    table = {"a": np.arange(len(files)) % 2}
    with (
        LocalCluster(
            n_workers=4, threads_per_worker=1, memory_limit="1.5GB", **OPTIONS
        ) as cluster,
        Client(cluster) as client,
    ):
        workers, start = set(client.nthreads()), time.perf_counter()
        result = cf.conditional_fgm(files, table, **ALPHA)
        seconds, peaks = time.perf_counter() - start, client.run(peak_memory)
        print(f"{seconds:.0f} s; peaks of {np.round(list(peaks.values()), 2)} GB")
        print(f"{len(workers - set(peaks))} workers were lost", flush=True)
        start = time.perf_counter()
        try:
            cf.conditional_fgm_bands(files, table)
        except MemoryError as error:
            print(f"Three bands, after {time.perf_counter() - start:.0f} s: {error}")
    start = time.perf_counter()
    local = cf.conditional_fgm(files, table, **ALPHA)
    is_same = local.to_data_frame(True).equals(result.to_data_frame(True))
    print(f"Threads: {time.perf_counter() - start:.0f} s; the same table: {is_same}")


if __name__ == "__main__":
    mne.set_log_level("error")
    with tempfile.TemporaryDirectory() as folder:
        report(write_study(folder, 800, 130))
