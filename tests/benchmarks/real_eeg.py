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

METHOD = cf.Method(structure="frequency")
RIVALS = ("baseline", "coherence", "imaginary coherence", "wPLI")
# For each study, and whether it is lagged: a change that the baseline finds in a third.
DELTAS = {
    ("adhd", False): 0.047,
    ("adhd", True): 0.027,
    ("epilepsy", False): 0.08,
    ("epilepsy", True): 0.029,
}
N_SUBJECTS = 60


def weak_changes(name, is_lagged, rng, shares_channels=False):
    """Plant six changes: in disjoint pairs, or in a star and a path of three each."""
    nodes = rng.permutation(14)
    pairs = nodes[[[0, 1], [0, 2], [0, 3], [4, 5], [5, 6], [6, 7]]]
    delta, pairs = DELTAS[name, is_lagged], pairs if shares_channels else None
    return studies.planted_study(name, rng, is_lagged, delta, pairs, N_SUBJECTS)


def find_planted(name, is_lagged, shares_channels, rivals, seed):
    rng = np.random.default_rng([5, seed])
    data, sfreq, is_case, truth = weak_changes(name, is_lagged, rng, shares_channels)
    options = {"sfreq": sfreq, "method": METHOD} | ALPHA | studies.BLIND
    (tested,) = studies.tests_of(
        cf.conditional_fgm_array, data, {"case": is_case}, **options
    )
    graphs = [tested.tests[1].corrected <= 0.05]
    graphs += [
        plain_edges(data, is_case, BANDS["alpha"], rival, rng) for rival in rivals
    ]
    return [
        (np.sum(graph & truth) // 2, np.sum(graph & ~truth) // 2) for graph in graphs
    ]


def planted(pool, runs, shares_channels=False, rivals=RIVALS[:1]):
    for name, is_lagged in DELTAS:
        find = partial(find_planted, name, is_lagged, shares_channels, rivals)
        counts = np.sum(list(pool.map(find, range(runs))), axis=0)
        cells = [
            f"{method} {true / (6 * runs):.0%} found, "
            f"{false / max(true + false, 1):.0%} false"
            for method, (true, false) in zip(("ours", *rivals), counts)
        ]
        kind = "lagged" if is_lagged else "zero lag"
        print(f"{name}, {kind}: {'; '.join(cells)}", flush=True)


def shared(pool, runs):
    planted(pool, runs, shares_channels=True)


def marginal(pool, runs):
    planted(pool, runs, rivals=RIVALS[1:])


def replication(pool, runs):
    """Find the ADHD edges in one recording batch, and look for them in another."""
    data, sfreq, is_case = studies.load("adhd")
    fits, upper = {}, np.triu_indices(19, 1)
    for name, batch in (("first", 0), ("last", 2)):  # The middle one has no ADHD.
        members = np.flatnonzero(adhd_batches() == batch)
        bands = studies.tests_of(
            cf.conditional_fgm_bands,
            [data[i] for i in members],
            {"case": is_case[members]},
            sfreq=sfreq,
            hidden="ignore",
        )
        fits[name] = {
            "edge": np.hstack([b.tests[1].corrected[upper] <= 0.05 for b in bands]),
            "p": np.hstack([b.tests[1].uncorrected[upper] for b in bands]),
            "slope": np.hstack([b.findings[1].coupling[upper] for b in bands]),
        }
    for (name, fit), other in zip(fits.items(), reversed(fits.values())):
        agrees = fit["edge"] & ((fit["slope"] * other["slope"].conj()).real > 0)
        print(
            f"{name} batch: {fit['edge'].sum()} edges; in the other, {agrees.sum()} go "
            f"the same way, {np.sum(agrees & (other['p'] <= 0.05))} of them with "
            f"p ≤ 0.05, and {np.sum(agrees & other['edge'])} are edges"
        )


PARTS = {part.__name__: part for part in (planted, shared, marginal, replication)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--runs", type=int, default=20)
    args = parser.parse_args()
    with studies.pool() as workers:
        for part in args.parts or PARTS:
            PARTS[part](workers, args.runs)
