"""Event-related studies: evoked waves must give no edge, and a brief link must.

Run ``python tests/benchmarks/events.py [--runs 200] [WORD ...]`` with
``MNE_CONDFGM_DATA`` set. Twenty subjects have 20 trials of two events, or 40 of each
where there is a link. They come from the head model, or from real resting EEG.
"""

import argparse
from functools import cache, partial

import explanations
import numpy as np
import pandas as pd
import studies

import mne_condfgm as cf
from mne_condfgm.simulation import Link, simulate_head

METHOD = cf.Method(structure="frequency", n_permutations=199)
BEFORE_AFTER = {"before": (0, 1), "after": (1, 2)}
COURSE = BEFORE_AFTER | {"late": (2, 3)}


@cache
def head_people(is_linked):
    """Return 40 subjects' epochs of 1 s; the two kinds differ in the link alone."""
    link = Link("F3", "P4", coherence=0.4 * is_linked, group="both")
    study = simulate_head(32, 20, 300, links=[link], sfreq=64)
    return [epochs.get_data() for epochs in study.epochs], study


def trials_of(epochs, n_trials, n_windows):
    """Join consecutive epochs of 1 s into trials."""
    trials = epochs[: n_trials * n_windows].reshape(
        n_trials, n_windows, *epochs.shape[1:]
    )
    return np.concatenate(list(trials.swapaxes(0, 1)), axis=2)


def evoked(trials, sfreq, pattern, varies, rng):
    """Add a wave of 10 Hz, three times the background, to the second window."""
    times, shape = np.arange(trials.shape[2]) / sfreq, (len(trials), 1, 1)
    times = times - 1.4 - varies * rng.normal(0, 0.02, shape)
    wave = np.cos(2 * np.pi * 10 * times) * np.exp(-((times / 0.15) ** 2))
    size = 3 * np.median(trials.std(axis=2)) * (1 + varies * rng.normal(0, 0.3, shape))
    return trials + size * pattern[:, None] * wave


def fit(trials, sfreq, windows, seed, **options):
    n_trials = len(trials[0])
    table = {"event": np.tile(["a", "b"], len(trials) * n_trials // 2)}
    options |= {"sfreq": sfreq, "windows": windows, "method": METHOD, "rng": seed}
    options |= {"formula": "event * window"} | studies.ALPHA | studies.BLIND
    return studies.tests_of(cf.conditional_fgm_array, trials, table, **options)[0]


def null_outcome(name, wave, seed):
    rng = np.random.default_rng([14, seed])
    people, sfreq = (
        (head_people(False)[0], 64) if name == "head" else studies.load(name)[:2]
    )
    people = [people[i] for i in rng.permutation(len(people))[:20]]
    if name == "head":
        people = [rng.permutation(epochs) for epochs in people]
    trials = [trials_of(epochs[rng.integers(4) :], 20, 2) for epochs in people]
    if wave != "none":
        pattern = explanations.pattern_of(people, rng)
        trials = [
            evoked(subject, sfreq, pattern, wave == "varying", rng)
            for subject in trials
        ]
    band = fit(trials, sfreq, BEFORE_AFTER, seed)
    column = 1 + band.terms.index("window[after]")
    return {
        "any edge": (band.tests[column].corrected <= 0.05).any(),
        "any that passes p_loudness": (band.findings[column].p_loudness <= 0.05).any(),
    }


def link_outcome(windows, seed):
    rng = np.random.default_rng([15, seed])
    (plain, study), linked = head_people(False), head_people(True)[0]
    trials = []
    for subject in rng.permutation(40)[:20]:
        order = rng.permutation(300)
        epochs = plain[subject][order]
        second_of_b = slice(len(windows) + 1, None, 2 * len(windows))
        epochs[second_of_b] = linked[subject][order][second_of_b]
        trials.append(trials_of(epochs, 80, len(windows)))
    band = fit(trials, 64, windows, seed, coupling="lagged")
    names = study.epochs[0].ch_names
    between = np.outer(*(np.isin(names, study.best_sensors(s)) for s in ("F3", "P4")))
    edges = {
        t: term_test.corrected <= 0.05
        for t, term_test in zip(band.terms, band.tests[1:])
    }
    return {
        "found": (edges["event[b]:window[after]"] & between).any(),
        "in the other window": edges.get(
            "event[b]:window[late]", edges["event[b]"]
        ).any(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--runs", type=int, default=200)
    args = parser.parse_args()
    cases = {
        f"{name}, {wave}": partial(null_outcome, name, wave)
        for name in ("head", "epilepsy")
        for wave in ("none", "fixed", "varying")
    }
    for windows in (BEFORE_AFTER, COURSE):
        cases[f"link, {len(windows)} windows"] = partial(link_outcome, windows)
    with studies.pool() as pool:
        for title, outcome in cases.items():
            if any(word in title for word in args.words):
                seeds = range(args.runs // (4 if "link" in title else 1))
                rates = pd.DataFrame(pool.map(outcome, seeds)).mean()
                print(
                    f"{title}:",
                    ", ".join(f"{k} {v:.1%}" for k, v in rates.items()),
                    flush=True,
                )
