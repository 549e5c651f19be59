"""Power and truth on real EEG, beside plain tests of each subject's connectivity.

Run ``python tests/benchmarks/real_eeg.py [--runs 20] [PART ...]`` with
``MNE_CONDFGM_DATA`` set. The baseline tests each subject's robust complex partial
coherence; ``studies.py`` has it, and the way that changes are planted.
"""

import argparse
from functools import partial

import numpy as np
import studies
from studies import ALPHA, BANDS, QUIET, load, plain_edges

import mne_condfgm as cf

TERM = "case[True]"
RIVALS = ("baseline", "coherence", "imaginary coherence", "wPLI")
# Fewer subjects need a larger change to be found at all.
DELTAS = {"adhd": 0.03, "eegmat": 0.06}


def fit(data, is_case, band):
    options = {"sfreq": 128, "fmin": band[0], "fmax": band[1]} | QUIET
    return cf.conditional_fgm_array(data, {"case": is_case}, **options)


def count_edges(band):
    data, _, is_case = load("adhd")
    theirs = plain_edges(data, is_case, band, "baseline", np.random.default_rng(0))
    return fit(data, is_case, band).adjacency(TERM).sum() // 2, theirs.sum() // 2


def power(pool, _):
    ours, theirs = np.transpose(list(pool.map(count_edges, BANDS.values())))
    print(f"adhd: {ours} edges, baseline {theirs}; {ours.sum() / theirs.sum():.2f} x")


def split_in_two(seed):
    """Count the edges of each half, and those that go the same way in the other."""
    data, _, is_case = load("adhd")
    order = np.random.default_rng(seed).permutation(len(data))
    order = order[np.argsort(is_case[order], kind="stable")]
    counts, (j, k) = np.zeros(5, int), np.triu_indices(19, 1)
    for band in BANDS.values():
        halves = [
            ([data[i] for i in order[h::2]], is_case[order[h::2]]) for h in (0, 1)
        ]
        for (own, labels), (other, other_labels) in (halves, halves[::-1]):
            result = fit(own, labels, band)
            found = result.adjacency(TERM)[j, k]
            # The other half is judged by the baseline's values, not by ours.
            values = np.array([studies.measure(e, band, "baseline") for e in other]) @ [
                1,
                1j,
            ]
            cases, controls = (
                values[other_labels].mean(0),
                values[~other_labels].mean(0),
            )
            slope = result.estimate.findings[1].coupling[j, k]
            sign = np.sign(result.differential[TERM].get_data("dense")[j, k])
            is_alike = sign == np.sign(abs(cases) - abs(controls))
            table = result.to_data_frame(all_pairs=True).query("term == @TERM")
            is_clear = table["change_is_clear"].to_numpy()
            is_same = (slope * (cases - controls).conj()).real > 0
            kinds = [True, is_same, is_alike, is_clear, is_clear & is_alike]
            counts += [np.sum(found & kind) for kind in kinds]
    return counts


def halves(pool, runs):
    found, same, alike, clear, both = np.sum(
        list(pool.map(split_in_two, range(runs))), axis=0
    )
    print(
        f"{found} edges in halves. In the other half the coupling moves the same way "
        f"in {same / found:.1%}, and strengthens or weakens alike in "
        f"{alike / found:.1%}: "
        f"in {both / clear:.1%} of the {clear} whose change is clear"
    )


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


PARTS = {f.__name__: f for f in (power, halves, planted)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--runs", type=int, default=20)
    args = parser.parse_args()
    with studies.pool() as workers:
        for part in args.parts or PARTS:
            PARTS[part](workers, args.runs)
