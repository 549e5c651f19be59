"""Untidy designs: how often they give false effects, and how often they find true ones.

Run ``python tests/benchmarks/designs.py [--runs 200] [WORD ...]`` with
``MNE_CONDFGM_DATA`` set. Simulated subjects have eight channels in a chain, with
partial coherences of 0.25, and some of its links change.
"""

import argparse
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import studies

import mne_condfgm as cf

METHOD = cf.Method(structure="frequency", n_permutations=499, n_lambdas=5)
CHANGED = np.isin(np.arange(7), [1, 4])
AGE_SD = 14.4


@dataclass
class Study:
    data: list
    table: dict
    options: dict = field(default_factory=dict)


def person(rng, links=0.0, spread=0.04, elsewhere=0.0):
    """Return partial coherences above the diagonal."""
    chain = np.diag(0.25 + links + rng.normal(0, spread, 7), 1)
    return chain + np.triu(rng.normal(0, elsewhere, (8, 8)), 2)


def record(rng, coherences, n_epochs=30):
    precision = np.eye(8) - coherences - coherences.T
    precision += max(0.05 - np.linalg.eigvalsh(precision)[0], 0) * np.eye(8)
    white = rng.standard_normal((n_epochs, 8, 64))
    return np.linalg.cholesky(np.linalg.inv(precision)) @ white


def visits(rng, n_retested, age=0.0, practice=0.0, group=0.0, formula="age"):
    """Forty adults, of whom some come back after about a year."""
    rows, data = [], []
    for subject in range(40):
        first, offset = rng.uniform(20, 70), person(rng) - person(rng, spread=0)
        for visit in range(2 if subject < n_retested else 1):
            years = first + visit * rng.uniform(0.5, 1.5)
            shift = (
                age * (years - 45) / AGE_SD + practice * visit + group * (subject % 2)
            )
            data.append(record(rng, offset + person(rng, shift * CHANGED, 0.01, 0.01)))
            rows.append({"subject": subject, "age": years, "g": subject % 2 == 1})
    return Study(data, pd.DataFrame(rows), {"groups": "subject", "formula": formula})


def paired(rng, n, change=-0.25):
    shift = change * (np.arange(7) == 1)
    data = [
        record(rng, person(rng, shift * is_case, 0.02), 100) for is_case in [0, 1] * n
    ]
    return Study(data, {"g": [False, True] * n}, {"groups": np.arange(2 * n) // 2})


def few_patients(rng, n, ratio, change=0.0):
    is_case = np.arange(n + 40) < n
    sds = np.where(is_case, ratio, 1)
    people = [
        person(rng, change * CHANGED * is_patient, 0.04 * sd, 0.03 * sd)
        for is_patient, sd in zip(is_case, sds)
    ]
    return Study([record(rng, links) for links in people], {"g": is_case})


def twins(rng, within=False):
    families = [person(rng, 0, 0.05, 0.05) for _ in range(20)]
    data = [
        record(rng, family + person(rng, -0.25, 0.03, 0.03), 60)
        for family in families
        for _ in "ab"
    ]
    is_case = rng.permutation(40) < 20 if within else np.arange(40) < 20
    return Study(
        data, {"g": is_case, "family": np.arange(40) // 2}, {"blocks": "family"}
    )


def sessions(rng, n):
    trait = person(rng, spread=0.05)
    data = [record(rng, trait + person(rng, -0.25, 0.03, 0.03), 50) for _ in range(n)]
    return Study(data, {"g": rng.permutation(n) < n / 2}, {"groups": ["one"] * n})


def curved(rng, depth=0.25, half_range=8, **options):
    """Coupling is U-shaped in age, and one group is middle-aged."""
    is_case = np.arange(40) < 20
    age = 45 + np.where(is_case, 25, half_range) * rng.uniform(-1, 1, 40)
    data = [
        record(rng, person(rng, -depth * ((a - 45) / 25) ** 2 * CHANGED)) for a in age
    ]
    return Study(data, {"g": is_case, "age": age}, options)


def sites(rng, change=0.0):
    """Twenty sites of four subjects, with more patients at some."""
    site = np.arange(80) // 4
    site_links = [person(rng, -0.25, 0.05, 0.05) for _ in range(20)]
    is_case = rng.random(80) < 0.2 + 0.6 * (site % 2)
    data = [
        record(rng, site_links[s] + person(rng, change * is_patient * CHANGED))
        for s, is_patient in zip(site, is_case)
    ]
    return Study(data, {"g": is_case, "site": pd.Categorical(site)}, {"adjust": "site"})


def drift(rng, seconds=1):
    """Real EEG of about 9 µV, and in one group 20 µV of drift under 0.5 Hz."""
    people, sfreq, _ = studies.load("eegmat")
    is_case, data = rng.permutation(len(people)) % 2 == 0, []
    for epochs, drifts in zip(people, is_case):
        signal = np.hstack(epochs[:58, :16:2])
        hz = np.fft.rfftfreq(signal.shape[1], 1 / sfreq)
        white = rng.standard_normal((8, 2 * len(hz))).view(complex)
        slow = np.fft.irfft(white * (hz < 0.5) / np.maximum(hz, 0.1))
        signal = signal + drifts * 20e-6 * slow / slow.std()
        data.append(signal.reshape(8, -1, int(seconds * sfreq)).swapaxes(0, 1))
    return Study(data, {"g": is_case}, {"sfreq": sfreq})


def short_scans(rng, kept):
    """Real fMRI, of which a random half keeps only some scans."""
    people = np.load(Path(os.environ["MNE_CONDFGM_DATA"]) / "abide_pitt.npz")["data"]
    is_case = rng.permutation(len(people)) % 2 == 0
    times = 1.5 * np.arange(people.shape[2])
    scans = [kept if is_cut else slice(None) for is_cut in is_case]
    options = {"times": [times[scan] for scan in scans], "fmin": None, "fmax": None}
    options["method"] = cf.Method(
        structure="diagonal", n_permutations=199, n_lambdas=10
    )
    return Study(
        [curves[:20, scan] for curves, scan in zip(people, scans)],
        {"g": is_case},
        options,
    )


@dataclass
class Case:
    make: Callable
    term: str = "g[True]"


def case(make, *arguments, term="g[True]", **options):
    return Case(partial(_call, make, arguments, options), term)


def _call(make, arguments, options, rng):
    return make(rng, *arguments, **options)


NULL = {
    "visits, age": case(visits, 8, term="age"),
    "visits, age within": case(visits, 8, term="age[within]"),
    "practice, age": case(visits, 40, practice=-0.08, term="age"),
    "visits, g * age": case(visits, 20, age=0.08, formula="g * age"),
    "7 pairs": case(paired, 7, 0),
    "5 variable patients": case(few_patients, 5, 3),
    "3 variable patients": case(few_patients, 3, 3),
    "5 steady patients": case(few_patients, 5, 1),
    "twins in one group": case(twins),
    "twins in any group": case(twins, True),
    "12 sessions": case(sessions, 12),
    "adjust spline": case(curved, adjust="spline(age)"),
    "tested spline": case(curved, formula="g + spline(age)"),
    "U as a line": case(curved),
    "no U": case(curved, 0),
    "20 sites": case(sites),
    "drift, 1 s": case(drift),
    "drift, 2 s": case(drift, 2),
    "short scans": case(short_scans, slice(127)),
    "slow scans": case(short_scans, slice(None, None, 2)),
}
TRUE = {
    **{
        f"age, {n} retested": case(visits, n, age=0.08, term="age")
        for n in (0, 3, 8, 40)
    },
    **{
        f"g * age, {n} retested": case(visits, n, group=0.12, formula="g * age")
        for n in (0, 3, 40)
    },
    **{f"{n} pairs, a link lost": case(paired, n) for n in (6, 7)},
    "5 patients, two links lost": case(few_patients, 5, 1, -0.25),
    "20 sites, a change": case(sites, 0.1),
}


def run(design, seed):
    """Return each term's test and findings, and the warnings."""
    study = design.make(np.random.default_rng([7, seed]))
    options = (
        {"sfreq": 64, "method": METHOD, "rng": seed} | studies.ALPHA | study.options
    )
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        (tested,) = studies.tests_of(
            cf.conditional_fgm_array, study.data, study.table, **options
        )
    return study, tested, [str(warning.message) for warning in said]


def outcome(design, seed):
    _, tested, said = run(design, seed)
    term_test = tested.tests[1 + tested.terms.index(design.term)]
    return {
        "any edge": (term_test.corrected <= 0.05).any(),
        "overall": term_test.overall <= 0.05,
        "link 1-2": term_test.corrected[1, 2] <= 0.05,
        "warned": bool(said),
        "overall in silence": term_test.overall <= 0.05 and not said,
    }


def covers(n_retested, seed):
    """Tell whether both slopes of age lie in their intervals, at a changed link."""
    study, tested, _ = run(case(visits, n_retested, age=0.04), seed)
    ages = study.table["age"]
    within = ages - ages.groupby(study.table["subject"]).transform("mean")
    truths = 0.04 * np.array([ages.std(), within.std()]) / AGE_SD
    return [
        abs(found.effect[0, 1, 2] - truth) <= found.margin[0, 1, 2]
        for found, truth in zip(tested.findings[1:], truths)
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--runs", type=int, default=200)
    args = parser.parse_args()
    with studies.pool() as pool:
        for name, design in (NULL | TRUE).items():
            if any(word in name for word in args.words):
                seeds = range(args.runs if name in NULL else args.runs // 4)
                rates = pd.DataFrame(pool.map(partial(outcome, design), seeds)).mean()
                print(
                    f"{name:27}",
                    ", ".join(f"{k} {v:.1%}" for k, v in rates.items()),
                    flush=True,
                )
        for n in (8, 40) if any(word in "coverage" for word in args.words) else ():
            rates = np.mean(
                list(pool.map(partial(covers, n), range(2 * args.runs))), axis=0
            )
            print(
                f"coverage, {n} retested: between {rates[0]:.1%}, within {rates[1]:.1%}"
            )
