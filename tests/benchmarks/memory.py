"""Peak memory for 60 recordings of 200 x 64 x 500 that are not preloaded.

Run ``python tests/benchmarks/memory.py``. It writes 1.5 GB to a temporary folder and
fits in a fresh process, whose peak resident size includes Python and the imports.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np

import mne_condfgm as cf


def write(folder):
    rng, info = np.random.default_rng(0), mne.create_info(64, 250, "eeg")
    for subject in range(60):
        data = rng.standard_normal((200, 64, 500), np.float32) * 1e-5
        data[:, 1:] += 0.4 * data[:, :-1]
        data[:, 0] += 0.3 * (subject % 2) * data[:, 10]
        mne.EpochsArray(data, info).save(folder / f"{subject:02d}-epo.fif")


def fit(folder):
    files = sorted(folder.glob("*-epo.fif"))
    recordings = [mne.read_epochs(file, preload=False) for file in files]
    start = time.perf_counter()
    print(
        cf.conditional_fgm(recordings, {"group": np.arange(60) % 2}, fmin=8, fmax=12.5)
    )
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(
        f"peak {peak:.2f} GB for 3.07 GB of data, {time.perf_counter() - start:.0f} s"
    )


if __name__ == "__main__":
    mne.set_log_level("warning")
    if len(sys.argv) > 1:
        fit(Path(sys.argv[1]))
    else:
        with tempfile.TemporaryDirectory() as name:
            write(Path(name))
            subprocess.run([sys.executable, __file__, name], check=True)
