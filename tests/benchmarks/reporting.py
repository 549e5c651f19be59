"""Whether intervals cover, and how often subnetworks see a weak, connected change.

Run ``python tests/benchmarks/reporting.py [--runs 200] [PART ...]`` with
``MNE_CONDFGM_DATA`` set. The network-based statistic is bctpy's, at t = 3, on the
zero-lag part of our own subject values, which is where the change is planted.
"""

import argparse
import contextlib
import io
from functools import partial

import numpy as np
import studies
from studies import ALPHA, QUIET

import mne_condfgm as cf

METHOD = cf.Method(structure="frequency", n_permutations=199, n_lambdas=5)
DESIGNS = ("equal", "unequal", "within", "continuous")
# Pairs with a change, with a coupling that stays, and with none.
PAIRS = ([0, 2, 0], [1, 3, 5])


def draw(partial_coherence, n_epochs, rng):
    """Return epochs whose band has the given partial coherence between 0 and 1."""
    precision = np.eye(6, dtype=complex)
    precision[0, 1] = -partial_coherence * np.exp(0.6j)
    precision[1, 2], precision[2, 3] = -0.2, rng.normal(-0.3, 0.05)
    precision += np.triu(precision, 1).conj().T
    white = rng.standard_normal((n_epochs, 6, 2 * 17)).view(complex)
    return np.fft.irfft(np.linalg.cholesky(np.linalg.inv(precision)) @ white)


def covers(design, seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(40) / 2 if design == "continuous" else np.arange(40) % 2
    groups = np.arange(40) // (2 if design == "within" else 1)
    couplings = (
        0.3 + 0.1 * x + rng.normal(0, 0.05, 40)[groups] + rng.normal(0, 0.03, 40)
    )
    counts = np.where((x == 1) & (design == "unequal"), 10, 60)
    data = [draw(value, count, rng) for value, count in zip(couplings, counts)]
    options = {"sfreq": 32, "groups": groups, "method": METHOD} | ALPHA | studies.BLIND
    (tested,) = studies.tests_of(cf.conditional_fgm_array, data, {"x": x}, **options)
    found = tested.findings[1]
    truth = 0.1 * (x.std(ddof=1) if design == "continuous" else 1)
    return abs(found.effect[0][*PAIRS] - [truth, 0, 0]) <= found.margin[0][*PAIRS]


def coverage(pool, runs):
    for design in DESIGNS:
        rates = np.mean(
            list(pool.map(partial(covers, design), range(5 * runs))), axis=0
        )
        print(
            f"{design}: changed, steady and absent pairs covered "
            f"{np.round(100 * rates, 1)}%"
        )


def detects(delta, seed):
    from bct import nbs_bct

    rng = np.random.default_rng(seed)
    nodes = rng.permutation(19)[:9]
    tree = [(nodes[i], nodes[rng.integers(i)]) for i in range(1, 9)]
    data, sfreq, is_case, truth = studies.planted_study("adhd", rng, False, delta, tree)
    options = {"sfreq": sfreq, "method": METHOD} | ALPHA | QUIET
    result = cf.conditional_fgm_array(data, {"case": is_case}, **options)
    sets = result.subnetworks("case[True]")["pairs"]
    ours = any(truth[int(j), int(k)] for pairs in sets for j, k in pairs)
    values = np.zeros((19, 19, len(data)))
    zero_lag = result.subject_values(all_pairs=True)["zero_lag"].to_numpy()
    values[np.triu_indices(19, 1)] = zero_lag.reshape(-1, len(data))
    values += values.swapaxes(0, 1)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            pvalues, sets, _ = nbs_bct(
                values[..., is_case], values[..., ~is_case], 3, 100, seed=seed
            )
    except Exception as error:
        if "Unsuitable threshold" not in str(error) and "degenerate" not in str(error):
            raise
        return ours, False  # No pair reached t = 3.
    return ours, any(
        truth[sets == i + 1].any() for i in np.flatnonzero(pvalues <= 0.05)
    )


def subnetworks(pool, runs):
    for delta in (0.015, 0.02):
        ours, theirs = np.mean(
            list(pool.map(partial(detects, delta), range(runs // 5))), axis=0
        )
        print(
            f"δ = {delta}: subnetworks detect it in {ours:.0%}, NBS in {theirs:.0%}",
            flush=True,
        )


PARTS = {part.__name__: part for part in (coverage, subnetworks)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--runs", type=int, default=200)
    args = parser.parse_args()
    with studies.pool() as workers:
        for part in args.parts or PARTS:
            PARTS[part](workers, args.runs)
