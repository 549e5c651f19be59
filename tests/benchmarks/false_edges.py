"""How often any differential edge appears when the term has no effect.

Run ``python tests/benchmarks/false_edges.py [--runs 200] [WORD ...]`` with
``MNE_CONDFGM_DATA`` set. Labels are shuffled by subject. The rate should be at most
5%; over 200 runs, chance alone gives up to 8%. To save time a fit is cut short once
the test has decided the edges; and, unless ``--default`` is given, it has 100
permutations and a coarse grid of penalties, and on real data it has frequency blocks
and about 10 random epochs of each subject, with 31 channels of the single trials.
"""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import mne_condfgm as cf

VARIANTS = ("shuffled", "doubled", "evoked", "3 to 1")
SIMULATED = ("confounded", "confounded repeated", "within")
QUICK = cf.Method(n_permutations=100, n_lambdas=8, threshold_factors=(0, 1))
ALPHA_BAND = {"fmin": 8, "fmax": 12.5}


@cache
def load(name):
    """Return curves, each one's subject, the sampling rate and the share of cases."""
    folder = Path(os.environ["MNE_CONDFGM_DATA"])
    if name == "eegmat":
        recordings, _ = cf.datasets.load_eegmat(folder, duration=1, download=False)
        data = [e.get_data(verbose=False) for e in recordings]
        subjects = np.repeat(np.arange(len(data)), [len(part) for part in data])
        return np.concatenate(data), subjects, 500.0
    with np.load(folder / f"alcohol_{name}.npz") as file:
        subjects = pd.factorize(file["subject"])[0]
        return file["data"].astype(float), subjects, float(file["sfreq"])


def real(name, variant, rng, is_default):
    data, subjects, sfreq = load(name)
    n_subjects = subjects.max() + 1
    n_cases = n_subjects // (4 if variant == "3 to 1" else 2)
    rows = rng.random(len(data)) < (1 if is_default else 10 * n_subjects / len(data))
    data, subjects = data[rows], subjects[rows]
    if name == "trials" and not is_default:
        data = data[:, :31]  # These cover the scalp; the rest lie between them.
    is_case = (rng.permutation(n_subjects) < n_cases)[subjects]
    if variant == "doubled":
        data[is_case] *= 2
    if variant == "evoked":
        times = np.arange(data.shape[2]) / sfreq
        wave = np.sin(2 * np.pi * 10 * times) * np.exp(-(((times - 0.4) / 0.15) ** 2))
        data[is_case] += data.std() * rng.normal(1, 1, (data.shape[1], 1)) * wave
    return data, {"label": is_case}, {"groups": subjects, "sfreq": sfreq} | ALPHA_BAND


def simulated(name, rng):
    """Give a real effect to one covariate, and test another that correlates with it."""
    if name == "confounded":
        study = cf.simulation.simulate("two-covariates", 15, 100, rng=rng)
        table = study.covariates
        leaning = (table["group"] == "patient") + 2 * table["x"]
        label = leaning + rng.normal(0, 0.5, len(table)) > 1.5
    else:
        study = cf.simulation.simulate(
            "S3", 12, 15, blocks="lagged", n_epochs=30, subject_spread=0.3, rng=rng
        )
        table = study.covariates
        label = (table["group"] == "patient") + np.repeat(rng.normal(0, 0.5, 30), 30)
        if name == "within":
            label = np.tile(np.arange(30) < 10, 30)
    options = {"groups": study.groups, "sfreq": 100.0}
    return study.epochs.get_data(), table.assign(label=label), options


class Decided(Exception):
    """Carries the tests out of a fit."""


def stop_at_tests(tests, *_):
    raise Decided(tests[-1])


def has_edges(name, variant, is_default, seed):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    data, table, options = (
        real(name, variant, rng, is_default) if variant else simulated(name, rng)
    )
    method = replace(QUICK, structure="frequency") if variant else QUICK
    options |= {"method": "auto" if is_default else method, "n_jobs": 1, "rng": seed}
    try:
        with mock.patch("mne_condfgm.stages.run._report_tests", stop_at_tests):
            cf.conditional_fgm_array(data, table, verbose=False, **options)
    except Decided as decided:
        (test,) = decided.args
    return (test.corrected <= 0.05).any(), test.overall <= 0.05


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--default", action="store_true")
    args = parser.parse_args()
    cases = [(name, "") for name in SIMULATED]
    cases += [(name, v) for name in ("erps", "eegmat", "trials") for v in VARIANTS]
    with ProcessPoolExecutor() as pool:
        for index, (name, variant) in enumerate(cases):
            title = f"{name} {variant}"
            if args.words and not any(word in title for word in args.words):
                continue
            seeds = range(index * 10_000, index * 10_000 + args.runs)
            runs = pool.map(partial(has_edges, name, variant, args.default), seeds)
            edges, overall = np.mean(list(runs), axis=0)
            print(
                f"{title:22} any edge {edges:.1%}, overall p ≤ 0.05 {overall:.1%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
