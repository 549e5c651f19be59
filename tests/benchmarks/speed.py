"""Times and ratios of whole fits, after compilation.

Run ``python tests/benchmarks/speed.py [PART ...]`` on an idle machine, with
``MNE_CONDFGM_DATA`` set. The parts are the functions in ``PARTS``.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import mne_condfgm as cf
from mne_condfgm.simulation import simulate

# CPU-seconds of the authors' R scripts on one core of a machine of the same kind.
R_SECONDS = {"authors_example1": 36, "alcohol_scores": 880}


def seconds(function, *arguments, repeats=1, **options):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function(*arguments, verbose=False, **options)
        times.append(time.perf_counter() - start)
    return min(times)


def fit(study, **options):
    return seconds(
        cf.conditional_fgm, study.epochs, ["group"], groups="subject", **options
    )


def medians(*cases, repeats=5):
    """Time each (study, preset, n_jobs) in turn, so that drift hits all alike."""
    times = [
        [fit(study, method=preset, n_jobs=n_jobs) for study, preset, n_jobs in cases]
        for _ in range(repeats)
    ]
    return np.median(times, axis=0)


def machine_ceiling():
    """Return what two threads gain on bare matrix products, just now."""
    matrix, times = np.ones((500, 500), np.float32), []
    for n_threads in (1, 2):
        with threadpool_limits(1), ThreadPoolExecutor(n_threads) as pool:
            start = time.perf_counter()
            list(pool.map(lambda _: (matrix @ matrix).size, range(400)))
            times.append(time.perf_counter() - start)
    return times[0] / times[1]


def against_r():
    for name, n_lambdas in (("authors_example1", 100), ("alcohol_scores", 50)):
        with np.load(Path(os.environ["MNE_CONDFGM_DATA"]) / f"{name}.npz") as file:
            data = file["scores"], {"group": file["group"]}
        if name == "alcohol_scores":  # As 0 and 1, which the scripts standardise.
            data[1]["group"] = (data[1]["group"] == "alcoholic").astype(float)
        ours, admm = (
            seconds(
                cf.conditional_fgm_scores,
                *data,
                method=cf.Method("r-scripts", n_lambdas=n_lambdas, solver=solver),
                n_jobs=1,
                repeats=repeats,
            )
            for solver, repeats in (("bcd", 5), ("admm", 1))
        )
        print(
            f"{name}: {ours:.3f} s, {R_SECONDS[name] / ours:.0f} x R, "
            f"{admm / ours:.0f} x ADMM"
        )


def alcohol():
    data = cf.datasets.load_alcohol(download=False)
    for preset in ("auto", "paper", "r-scripts"):
        method = cf.Method(preset, alpha=0.05)
        taken = seconds(cf.conditional_fgm, *data, method=method, fmin=8, fmax=12.5)
        print(f"alcohol ERPs, alpha band, {preset} with the test: {taken:.1f} s")


def threads():
    for p, repeats in ((64, 3), (256, 1)):
        study = simulate("S3", p, 200)
        for preset in ("auto", "paper"):
            serial, two = medians(
                (study, preset, 1), (study, preset, 2), repeats=repeats
            )
            ceilings = [machine_ceiling() for _ in range(3)]
            print(
                f"p = {p}, {preset}: two threads {two:.1f} s, {serial / two:.2f} x; "
                f"matrix products {min(ceilings):.2f} to {max(ceilings):.2f} x"
            )


def growth():
    for preset in ("auto", "paper"):
        small, large = medians(*((simulate("S3", p, 200), preset, 1) for p in (10, 50)))
        print(f"{preset}: p = 10 to 50 takes {large / small:.1f} x ({large:.1f} s)")
        few, many = medians(
            *((simulate("S3", 20, 20, n_epochs=n), preset, 1) for n in (10, 100))
        )
        print(f"{preset}: 400 to 4000 epochs takes {many / few:.1f} x ({many:.1f} s)")


def first_call():
    script = (
        "import time, numpy, mne_condfgm as cf; start = time.perf_counter();"
        "cf.conditional_fgm_scores(numpy.random.rand(50, 4, 3), verbose=False);"
        "print(f'{time.perf_counter() - start:.1f} s')"
    )
    with tempfile.TemporaryDirectory() as cache:
        for label in ("compiling", "from the cache"):
            print(f"first call, {label}:", end=" ", flush=True)
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", script], env=environment, check=True)


PARTS = {
    part.__name__: part for part in (against_r, alcohol, threads, growth, first_call)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    fit(simulate("S3", 6, 20))
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
