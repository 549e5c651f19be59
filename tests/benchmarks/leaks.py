"""How often a change in one band gives an edge in another.

Run ``python tests/benchmarks/leaks.py [--runs 100]``.
"""

import argparse
from functools import partial

import mne
import numpy as np
import studies
from scipy import signal

import mne_condfgm as cf

SFREQ = 128


def rhythm(rng, limits, shape):
    """Return noise of unit variance between two frequencies."""
    spectrum = np.fft.rfft(rng.standard_normal(shape))
    hertz = np.fft.rfftfreq(shape[-1], 1 / SFREQ)
    waves = np.fft.irfft(spectrum * (hertz >= limits[0]) * (hertz <= limits[1]))
    return waves / waves.std()


def loud_rhythm(rng, limits, decibels=15, n_subjects=30, n_times=40 * SFREQ):
    """In cases alone, channels 0 and 1 share a peak that far above the background."""
    is_case, raws = np.arange(n_subjects) % 2 > 0, []
    hertz, gain = signal.freqz([1], [1, -0.95], 4096, fs=SFREQ)
    is_inside = (hertz >= limits[0]) & (hertz <= limits[1])
    size = np.sqrt(np.mean(abs(gain) ** 2 * is_inside) * 10 ** (decibels / 10))
    for shares in is_case:
        data = signal.lfilter([1], [1, -0.95], rng.standard_normal((6, n_times)))
        first, second = size * rhythm(rng, limits, (2, n_times))
        data[:2] += first, 0.8 * first + 0.6 * second if shares else second
        info = mne.create_info(6, SFREQ, "eeg")
        raws.append(mne.io.RawArray(data * 1e-6, info, verbose=False))
    return raws, {"case": is_case}


def edges_by_band(limits, bands, seed):
    raws, table = loud_rhythm(np.random.default_rng(seed), limits)
    fit = partial(studies.tests_of, cf.conditional_fgm, raws, table, duration=1)
    fits = [
        fit(fmin=fmin, fmax=fmax, rng=seed, **studies.BLIND) for fmin, fmax in bands
    ]
    return [band.tests[1].corrected[0, 1] <= 0.05 for (band,) in fits]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    runs = parser.parse_args().runs
    with studies.pool() as workers:
        for limits, bands in {
            (1.5, 3): [(4, 8), (5, 9), (6, 10), (7, 11), (15, 30)],
            (9, 11): [(1, 5), (3, 7), (13, 17), (15, 30)],
        }.items():
            rates = np.mean(
                list(workers.map(partial(edges_by_band, limits, bands), range(runs))),
                axis=0,
            )
            cells = [f"{band} {rate:.0%}" for band, rate in zip(bands, rates)]
            print(f"A change at {limits} Hz is an edge at: {', '.join(cells)}")
