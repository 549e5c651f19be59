"""Lagged graphs in a head model, aligned polarities, and several bands.

Run ``python tests/benchmarks/volume_conduction.py [--runs 100] [PART ...]``. Head
models have 30 subjects a group with 40 epochs each, at 64 Hz. Fits are cut short
once the test has decided.
"""

import argparse
from functools import partial

import numpy as np
import studies
from studies import ALPHA, QUIET

import mne_condfgm as cf
from mne_condfgm.estimate.graphs import without_echoes
from mne_condfgm.simulation import Link, recovery, simulate, simulate_head

NULLS = {
    "no coupling": {},
    "a source doubled": {"louder": {"F3": 2}},
    "two noisy electrodes": {"noisier": {"C3": 3, "P4": 3}},
}
REFERENCES = ("mastoids", "average")
FIVE_BANDS = {"a": (1, 3), "b": (4, 7), "c": (8, 12), "d": (13, 20), "e": (21, 30)}


def under_references(study):
    """Yield the data and the sources' topographies, under mastoids and the average."""
    data = np.array([epochs.get_data(copy=False) for epochs in study.epochs])
    yield list(data), study.topographies
    averaged = {name: gain - gain.mean() for name, gain in study.topographies.items()}
    yield list(data - data.mean(axis=2, keepdims=True)), averaged


def lagged_test(data, table, seed, n_permutations=1000):
    method = cf.Method(n_permutations=n_permutations)
    options = {"sfreq": 64, "coupling": "lagged", "rng": seed, "method": method} | ALPHA
    return studies.tests_of(
        cf.conditional_fgm_array, data, table, **options | studies.BLIND
    )[0]


def any_edges(n_channels, changes, seed):
    study = simulate_head(
        n_channels, reference="mastoids", sfreq=64, rng=seed, **changes
    )
    tests = (
        lagged_test(d, study.covariates, seed, 199).tests
        for d, _ in under_references(study)
    )
    return [
        [(term_test.corrected <= 0.05).any() for term_test in of_fit]
        for of_fit in tests
    ]


def nulls(pool, runs):
    for n_channels in (32, 64):
        for index, (name, changes) in enumerate(NULLS.items()):
            seeds = range(1000 * index, 1000 * index + runs)
            rates = np.mean(
                list(pool.map(partial(any_edges, n_channels, changes), seeds)), axis=0
            )
            cells = [f"{r} {a:.0%} and {b:.0%}" for r, (a, b) in zip(REFERENCES, rates)]
            print(
                f"{n_channels}, {name}: population and differential, "
                f"{'; '.join(cells)}",
                flush=True,
            )


def find_link(n_channels, phase, seed):
    """Count each method's edges, those between the sources, and the right leaders."""
    links = [Link("F3", "P4", phase)]
    study = simulate_head(
        n_channels, links=links, reference="mastoids", sfreq=64, rng=seed
    )
    is_case, counts = np.array(study.covariates["group"] == "patient"), []
    for data, gains in under_references(study):
        first, second = (abs(gain) >= np.sort(abs(gain))[-6] for gain in gains.values())
        between = np.outer(first, second)
        tested = lagged_test(data, study.covariates, seed)
        graphs = [tested.tests[1].corrected <= 0.05] + [
            studies.plain_edges(
                data,
                is_case,
                studies.BANDS["alpha"],
                name,
                np.random.default_rng(seed),
                500,
            )
            for name in ("imaginary coherence", "wPLI")
        ]
        lagged = sum(found.coupling.imag for found in tested.findings)
        leads = without_echoes(lagged, graphs[0], tested.findings[0].coupling.real) > 0
        counts.append(
            [
                (
                    graph.sum() // 2,
                    np.sum(graph & between),
                    np.sum(graph & between & leads),
                )
                for graph in graphs
            ]
        )
    return counts


def links(pool, runs):
    for n_channels in (32, 64):
        for phase in (90, 30):
            counts = np.array(
                list(pool.map(partial(find_link, n_channels, phase), range(runs // 5)))
            )
            for reference, tallies in zip(REFERENCES, counts.transpose(1, 2, 3, 0)):
                cells = [
                    f"{name} found in {np.mean(near > 0):.0%}, "
                    f"{edges.mean():.1f} edges, "
                    f"{near.sum() / max(edges.sum(), 1):.0%} between the sources"
                    for name, (edges, near, _) in zip(
                        ("ours", "imcoh", "wPLI"), tallies
                    )
                ]
                leader = tallies[0, 2].sum() / max(tallies[0, 1].sum(), 1)
                print(
                    f"{n_channels}, {phase}°, {reference}: leader right {leader:.0%}; "
                    f"{'; '.join(cells)}",
                    flush=True,
                )


def is_misled(seed):
    """Tell whether a louder coupled source, and noise, give edges in one group."""
    shared, options = [Link("F3", "P4", group="both")], {"sfreq": 64, "rng": seed}
    study = simulate_head(32, links=shared, louder={"F3": 2}, **options)
    data = [epochs.get_data() for epochs in study.epochs]
    louder = lagged_test(data, study.covariates, seed, 199)
    study, noise = simulate_head(32, **options), np.random.default_rng(seed).normal
    data = [epochs.get_data() for epochs in study.epochs]
    for signals, group in zip(data, study.covariates["group"]):
        signals += noise(0, 0.1 * signals.std() * (group == "patient"), signals.shape)
    options |= {"method": cf.Method(n_permutations=199, structure="frequency")} | ALPHA
    (plain,) = studies.tests_of(
        cf.conditional_fgm_array, data, study.covariates, **options
    )
    fits = louder, plain, lagged_test(data, study.covariates, seed, 199)
    return [(band.tests[1].corrected <= 0.05).any() for band in fits]


def limits(pool, runs):
    rates = np.mean(list(pool.map(is_misled, range(2 * runs // 5))), axis=0)
    print(
        "any edge: a coupled source doubled, lagged {:.0%}; white noise of 10%, all "
        "{:.0%} and lagged {:.0%}".format(*rates)
    )


def flipped(scenario, blocks, seed):
    study = simulate(
        scenario, 15, 16, blocks=blocks, n_epochs=10, subject_spread=0.2, rng=seed
    )
    data = study.epochs.get_data().reshape(32, 10, 15, -1)
    signs = np.random.default_rng(seed).choice([-1, 1], (32, 1, 15, 1))
    return study, list(data), list(data * signs)


def score_signs(blocks, seed):
    study, *versions = flipped("S3", blocks, seed)
    truths, scores = {None: study.population} | study.differential, []
    for data, align in zip(versions, (False, True)):
        result = cf.conditional_fgm_array(
            data, study.covariates[::10], sfreq=100, align_signs=align, **QUIET
        )
        scores.append(
            [recovery(result.adjacency(t), truth)["f1"] for t, truth in truths.items()]
        )
    return scores


def errs_with_signs(seed):
    study, _, data = flipped("null", "paper", seed)
    method = cf.Method(structure="frequency", n_permutations=199)
    options = {"sfreq": 100, "align_signs": True, "method": method, "rng": seed}
    (tested,) = studies.tests_of(
        cf.conditional_fgm_array, data, study.covariates[::10], **options
    )
    return (tested.tests[1].corrected <= 0.05).any()


def signs(pool, runs):
    for blocks in ("paper", "lagged"):
        plain, aligned = np.mean(
            list(pool.map(partial(score_signs, blocks), range(10))), axis=0
        )
        print(
            f"{blocks} blocks, G0 and G1: unflipped {plain.round(2)}, aligned "
            f"{aligned.round(2)}"
        )
    print(
        "aligned, no effect: any edge "
        f"{np.mean(list(pool.map(errs_with_signs, range(2 * runs)))):.1%}"
    )


def errs_in_bands(seed):
    data, sfreq, _ = studies.load("adhd")
    rng = np.random.default_rng(seed)
    data = [data[i][:20] for i in rng.permutation(len(data))[:40]]
    method = cf.Method(structure="frequency", n_permutations=199)
    options = {"sfreq": sfreq, "bands": FIVE_BANDS, "method": method, "rng": seed}
    tested = studies.tests_of(
        cf.conditional_fgm_bands, data, {"a": np.arange(40) % 2}, **options
    )
    return any((band.tests[1].corrected <= 0.05).any() for band in tested)


def bands(pool, runs):
    rate = np.mean(list(pool.map(errs_in_bands, range(2 * runs))))
    print(f"five bands of shuffled adhd: any edge in any band {rate:.1%}")


PARTS = {part.__name__: part for part in (nulls, links, limits, signs, bands)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--runs", type=int, default=100)
    args = parser.parse_args()
    with studies.pool() as workers:
        for part in args.parts or PARTS:
            PARTS[part](workers, args.runs)
