"""Mean F1 over simulated data sets, beside the targets.

Run ``python tests/benchmarks/accuracy.py [--runs 10] [--seed 0] [WORD ...]``; the
words pick the cases whose names contain one of them.
"""

import argparse
import time
from typing import NamedTuple

import numpy as np
import pandas as pd
import studies

import mne_condfgm as cf
from mne_condfgm.simulation import recovery, simulate


class Case(NamedTuple):
    scenario: str
    n_channels: int
    n_per_group: int
    targets: tuple = ()
    options: dict | None = None
    method: str = "auto"
    average_reference: bool = False


REPEATED = {"n_epochs": 40, "subject_spread": 0.3, "blocks": "lagged"}
CASES = {
    "paper S3 p=10": Case("S3", 10, 200, (0.90, 0.75), method="paper"),
    "paper S3 p=50": Case("S3", 50, 200, (0.87, 0.70), method="paper"),
    "auto S3 n=50": Case("S3", 50, 50, (0.88, 0.80)),
    "auto S3 n=100": Case("S3", 50, 100, (0.90, 0.92)),
    "auto S3 n=200": Case("S3", 50, 200, (0.93, 0.95)),
    **{f"auto S{i}": Case(f"S{i}", 50, 200, (0.93, 0.90)) for i in (1, 2, 4, 5, 6)},
    "dense": Case("S3", 20, 200, (0.90, 0.70), {"blocks": "dense"}),
    "lagged": Case("S3", 20, 200, (0.90, 0.85), {"blocks": "lagged"}),
    "reference p=19": Case("S3", 19, 200, (0.70, 0.80), average_reference=True),
    "reference p=50": Case("S3", 50, 200, (0.85, 0.90), average_reference=True),
    "two covariates": Case("two-covariates", 50, 200, (0.90, 0.90, 0.70)),
    "random dense": Case("S4", 20, 200, (), {"blocks": "dense", "graph": "random"}),
    "random lagged": Case("S4", 20, 200, (), {"blocks": "lagged", "graph": "random"}),
    "hub": Case("S3", 24, 200, (), {"graph": "hub"}),
    "repeated 2": Case("S3", 20, 15, (), REPEATED | {"n_epochs": 2}),
    "repeated 40": Case("S3", 20, 15, (), REPEATED),
}


def run(case, seed):
    study = simulate(*case[:3], rng=seed, **(case.options or {}))
    if case.average_reference:
        study.epochs.set_eeg_reference(verbose=False)
    start = time.perf_counter()
    result = cf.conditional_fgm(
        study.epochs,
        study.covariates,
        groups="subject",
        method=case.method,
        n_jobs=1,
        verbose=False,
    )
    seconds = time.perf_counter() - start
    truths = {None: study.population} | study.differential
    scores = [recovery(result.adjacency(term), true) for term, true in truths.items()]
    true = study.differential["group[patient]"]
    signs = np.sign(result.differential["group[patient]"].get_data("dense"))
    right_sign = np.mean((signs == true)[true != 0]) if true.any() else 1.0
    table = [[score[name] for score in scores] for name in ("f1", "precision")]
    return table, right_sign, seconds, result.structure


def ring(seed):
    data, is_case, truth = studies.ring_study(np.random.default_rng(seed))
    result = cf.conditional_fgm_array(data, {"a": is_case}, sfreq=100, **studies.QUIET)
    return recovery(result.adjacency("a[True]"), truth)


def interpolated(seed):
    recordings, study = studies.interpolated_study(seed)
    result = cf.conditional_fgm(recordings, study.covariates[::10], **studies.QUIET)
    return recovery(result.adjacency(*result.terms), *study.differential.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    seeds = range(args.seed, args.seed + args.runs)
    with studies.pool() as pool:
        for name, case in CASES.items():
            if args.words and not any(word in name for word in args.words):
                continue
            tables, signs, seconds, forms = zip(
                *pool.map(run, [case] * args.runs, seeds)
            )
            f1, precision = np.mean(tables, axis=0)
            missed = any(value < target for value, target in zip(f1, case.targets))
            print(
                f"{name:15} F1 {f1.round(3)} target {case.targets}"
                f"{' MISSED' * missed}  precision {precision.round(2)}  right sign "
                f"{np.mean(signs):.2f}  {np.median(seconds):.1f} s  {set(forms)}",
                flush=True,
            )
        for case in (ring, interpolated):
            if not args.words or case.__name__ in args.words:
                means = pd.DataFrame(pool.map(case, seeds)).mean().round(3)
                print(f"{case.__name__:15} {means.to_dict()}", flush=True)


if __name__ == "__main__":
    main()
