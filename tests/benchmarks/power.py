"""What a pilot of 12 a group promises, beside what larger studies then find.

Run ``python tests/benchmarks/power.py [--runs 60] [WORD ...]`` with
``MNE_CONDFGM_DATA`` set. One pair changes. In real EEG its effect is the mean that the
larger studies measure, and pilots and studies are drawn from the same subjects.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import studies
from designs import person, record

import mne_condfgm as cf

METHOD = cf.Method(structure="frequency", n_permutations=499, n_lambdas=3)
OPTIONS = {"method": METHOD, "hidden": "ignore"} | studies.ALPHA | studies.QUIET
# The change, and the total numbers of subjects.
CASES = {
    ("simulated", "between"): (0.065, (48, 96)),
    ("simulated", "within"): (0.045, (24, 48)),
    ("adhd", "between"): (0.06, (48, 96)),
    ("adhd", "within"): (0.025, (24, 48)),
    ("epilepsy", "between"): (0.05, (48, 96)),
    ("epilepsy", "within"): (0.025, (24, 48)),
}


def make(source, design, n, change, pair, rng):
    """Return the arguments of a fit."""
    is_within = design == "within"
    subjects = np.arange(n).repeat(1 + is_within)
    labels = np.arange(len(subjects)) % 2
    if source == "simulated":
        people, shift = [person(rng) for _ in range(n)], np.zeros((8, 8))
        shift[*pair], sfreq = change, 64
        data = [
            record(rng, people[s] + label * shift, 60)
            for s, label in zip(subjects, labels)
        ]
    else:
        every, sfreq, _ = studies.load(source)
        data = [every[i] for i in rng.permutation(len(every))[:n]]
        if is_within:
            data = [half for e in data for half in np.split(rng.permutation(e), 2)]
        plant = partial(studies.planted, band=(8, 12.5), pairs=[pair], delta=change)
        data = (
            [plant(e, phase=2 * label - 1) for e, label in zip(data, labels)]
            if change
            else data
        )
    return {
        "data": data,
        "covariates": {"g": labels},
        "groups": subjects,
        "sfreq": sfreq,
    }


def pair_of(source, seed):
    rng = np.random.default_rng([1, seed])
    if source == "simulated":
        return (first := int(rng.integers(7))), first + 1
    return tuple(sorted(rng.permutation(14)[:2].tolist()))


def study(source, design, n, seed):
    """Return whether the change is found, and its slope."""
    pair, rng = pair_of(source, seed), np.random.default_rng([n, seed])
    inputs = make(source, design, n, CASES[source, design][0], pair, rng)
    (tested,) = studies.tests_of(
        cf.conditional_fgm_array, **inputs, **OPTIONS | studies.BLIND
    )
    return tested.tests[1].corrected[pair] <= 0.05, tested.findings[1].coupling[pair]


def promise(source, design, effect, seed):
    """Return the power for each size, at the pair and at a typical one."""
    pair, sizes = pair_of(source, seed), CASES[source, design][1]
    n = 12 if design == "within" else 24
    inputs = make(source, design, n, 0, pair, np.random.default_rng(seed))
    pilot = cf.conditional_fgm_array(**inputs, **OPTIONS | studies.BLIND)
    with warnings.catch_warnings(action="ignore"):  # A false edge can have that effect.
        return [
            pilot.power("g[1]", effect, sizes, which)["power"] for which in (pair, None)
        ]


def compare(source, design, runs, mapper=map):
    """Return the shares that are found, and those promised, for each size."""
    found = np.array(
        [
            list(mapper(partial(study, source, design, n), range(runs)))
            for n in CASES[source, design][1]
        ]
    )
    effect = float(abs(found[..., 1].real.mean()))
    promised = list(mapper(partial(promise, source, design, effect), range(runs // 2)))
    return effect, found[..., 0].real.mean(axis=1), np.mean(promised, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--runs", type=int, default=60)
    args = parser.parse_args()
    with studies.pool() as pool:
        for (source, design), (_, sizes) in CASES.items():
            if any(word in f"{source} {design}" for word in args.words):
                effect, found, promised = compare(source, design, args.runs, pool.map)
                print(
                    f"{source}, {design}, effect {effect:.3f}, {sizes} subjects: found "
                    f"{found.round(2)}; promised {promised[0].round(2)} at the pair, "
                    f"{promised[1].round(2)} at a typical one",
                    flush=True,
                )
