"""Power and truth on real EEG, beside plain tests of each subject's connectivity.

Run ``python tests/benchmarks/real_eeg.py [--runs 20] [PART ...]`` with
``MNE_CONDFGM_DATA`` set. The baseline tests each subject's robust complex partial
coherence; ``studies.py`` has it, and the way that changes are planted.
"""

import argparse
from functools import partial

import numpy as np
import studies
from batches import adhd_batches
from studies import ALPHA, BANDS, plain_edges

import mne_condfgm as cf

RIVALS = ("baseline", "coherence", "imaginary coherence", "wPLI")
# Fewer subjects need a larger change to be found at all.
DELTAS = {"adhd": 0.03, "eegmat": 0.06}


def find_planted(name, is_lagged, seed):
    rng = np.random.default_rng(seed)
    data, sfreq, is_case, truth = studies.planted_study(
        name, rng, is_lagged, DELTAS[name]
    )
    options = {"sfreq": sfreq} | ALPHA
    (tested,) = studies.tests_of(
        cf.conditional_fgm_array, data, {"case": is_case}, **options
    )
    graphs = [tested.tests[1].corrected <= 0.05]
    graphs += [
        plain_edges(data, is_case, BANDS["alpha"], rival, rng) for rival in RIVALS
    ]
    return [
        (np.sum(graph & truth) // 2, np.sum(graph & ~truth) // 2) for graph in graphs
    ]


def planted(pool, runs):
    for name in DELTAS:
        for is_lagged in (False, True):
            counts = np.sum(
                list(pool.map(partial(find_planted, name, is_lagged), range(runs))),
                axis=0,
            )
            cells = [
                f"{method} {true / (6 * runs):.0%} found, "
                f"{false / max(true + false, 1):.0%} false"
                for method, (true, false) in zip(("ours", *RIVALS), counts)
            ]
            print(
                f"{name}, {'lagged' if is_lagged else 'zero lag'}: {'; '.join(cells)}",
                flush=True,
            )


def replication(pool, runs):
    """Find the ADHD edges in one recording batch, and look for them in another."""
    data, sfreq, is_case = studies.load("adhd")
    fits, upper = {}, np.triu_indices(19, 1)
    for name, batch in (("first", 0), ("last", 2)):  # The middle one has no ADHD.
        own = np.flatnonzero(adhd_batches() == batch)
        bands = studies.tests_of(
            cf.conditional_fgm_bands,
            [data[i] for i in own],
            {"case": is_case[own]},
            sfreq=sfreq,
            hidden="ignore",
        )
        fits[name] = {
            "edge": np.hstack([b.tests[1].corrected[upper] <= 0.05 for b in bands]),
            "p": np.hstack([b.tests[1].uncorrected[upper] for b in bands]),
            "slope": np.hstack([b.findings[1].coupling[upper] for b in bands]),
        }
    for (name, one), other in zip(fits.items(), reversed(fits.values())):
        agrees = one["edge"] & ((one["slope"] * other["slope"].conj()).real > 0)
        print(
            f"{name} batch: {one['edge'].sum()} edges; in the other, {agrees.sum()} go "
            f"the same way, {np.sum(agrees & (other['p'] <= 0.05))} of them with "
            f"p ≤ 0.05, and {np.sum(agrees & other['edge'])} are edges"
        )


PARTS = {f.__name__: f for f in (planted, replication)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--runs", type=int, default=20)
    args = parser.parse_args()
    with studies.pool() as workers:
        for part in args.parts or PARTS:
            PARTS[part](workers, args.runs)
