"""How often anything is reported when a term has no effect.

Run ``python tests/benchmarks/false_edges.py [--runs 200] [WORD ...]`` with
``MNE_CONDFGM_DATA`` set. Labels are shuffled by subject. Every rate should be at most
5%; over 200 runs, chance alone gives up to 8%. To save time a fit is cut short once
the test has decided; and, unless ``--default`` is given, it has 200 permutations and
frequency blocks, and the single trials have 31 channels. ``--full`` has full blocks.
"""

import argparse
from functools import partial

import numpy as np
import studies

import mne_condfgm as cf

QUICK = cf.Method(n_permutations=199, structure="frequency")
EQUAL = ("shuffled", "doubled", "evoked", "3 to 1")
FULL = cf.Method(structure="full", n_components=5, n_permutations=199)
UNEQUAL = (
    "10 to 1",
    "10 to 1, few thinned",
    "10 to 1, many thinned",
    "within",
    "follows age",
    "three levels",
)
CASES = [
    *(
        ("simulated", variant)
        for variant in (
            "confounded",
            "confounded repeated",
            "within 2 to 1",
            "10 to 1 single",
        )
    ),
    *(
        (name, variant)
        for name in ("simulated", "adhd", "eegmat")
        for variant in UNEQUAL
    ),
    *((name, variant) for name in ("erps", "eegmat", "trials") for variant in EQUAL),
]
RATES = ("any edge", "overall", "lagged", "node", "subnetwork", "factor")


def subjects_of(name, rng, is_default):
    """Return each subject's epochs, and the options for them."""
    if name == "simulated":
        study = cf.simulation.simulate(
            "null", 12, 16, n_epochs=40, subject_spread=0.3, rng=rng
        )
        return np.split(study.epochs.get_data(), 32), {"sfreq": 100.0}
    data, sfreq, _ = studies.load(name)
    data = [
        data[i] for i in rng.permutation(len(data))[: 48 if name == "adhd" else None]
    ]
    if name == "trials" and not is_default:
        data = [epochs[:, :31] for epochs in data]  # These cover the scalp.
    if name == "erps":
        data = [np.delete(epochs, 31, axis=1) for epochs in data]  # One has it flat.
    return data, {"sfreq": sfreq} | studies.ALPHA


def thinned(epochs, count, rng):
    """Keep a run of epochs, or scattered ones as rejection leaves them."""
    if rng.random() < 0.5:
        return epochs[rng.integers(len(epochs) - count + 1) :][:count]
    return epochs[np.sort(rng.choice(len(epochs), count, replace=False))]


def no_effect(data, variant, rng):
    """Return epochs, their covariates and their subjects; "label" changes nothing."""
    n, most = len(data), min(map(len, data))
    share = {
        "3 to 1": 1 / 4,
        "10 to 1, few thinned": 1 / 4,
        "10 to 1, many thinned": 3 / 4,
    }
    label = rng.permutation(n) < n * share.get(variant, 1 / 2)
    counts = np.where(label, max(most // 10, 1), most)
    if variant == "10 to 1 single":
        counts = np.where(label, 1, 10)
    elif variant == "follows age":
        label = rng.uniform(20, 80, n)
        counts = np.round(most / 10 ** ((label - 20) / 60)).astype(int)
    elif variant == "three levels":
        label = np.array(list("abc"))[rng.permutation(n) % 3]
        counts = np.where(label == "c", most // 10, most)
    elif not variant.startswith("10 to 1"):
        counts = list(map(len, data))
    data = [thinned(epochs, count, rng) for epochs, count in zip(data, counts)]
    groups = np.repeat(np.arange(n), counts)
    data, label = np.concatenate(data), label[groups]
    if variant.startswith("within"):
        odds = 3 if variant == "within 2 to 1" else 11
        label = np.concatenate(
            [rng.permutation(count) < count / odds for count in counts]
        )
    if variant == "doubled":
        data[label] *= 2
    if variant == "evoked":
        times = np.arange(data.shape[2]) / data.shape[2]
        wave = np.sin(2 * np.pi * 10 * times) * np.exp(-(((times - 0.4) / 0.15) ** 2))
        data[label] += data.std() * rng.normal(1, 1, (data.shape[1], 1)) * wave
    return data, {"label": label}, groups


def confounded(variant, rng):
    """Give a real effect to one covariate, and test another that correlates with it."""
    if variant == "confounded":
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
    return study.epochs.get_data(), table.assign(label=label), study.groups


def reported(name, variant, method, seed):
    """Tell which kinds of p-value are at most 0.05 somewhere, for the last term."""
    rng = np.random.default_rng(seed)
    if variant.startswith("confounded"):
        (data, table, groups), options = confounded(variant, rng), {"sfreq": 100.0}
    else:
        people, options = subjects_of(name, rng, method == "auto")
        data, table, groups = no_effect(people, variant, rng)
    options |= {
        "method": method,
        "groups": groups,
        "hidden": "ignore",
        "rng": seed,
    }
    (tested,) = studies.tests_of(cf.conditional_fgm_array, data, table, **options)
    term_test, found = tested.tests[-1], tested.findings[-1]
    pvalues = term_test.corrected, term_test.overall, found.p_lagged, found.node_pvalues
    pvalues += found.subnetwork_pvalues, tested.factor_pvalues["label"]
    return [np.any(np.asarray(values) <= 0.05) for values in pvalues]


def has_population_edges(n_rows, seed):
    data = np.random.default_rng(seed).standard_normal((n_rows, 4 + seed % 3 * 6, 64))
    options = {"sfreq": 64} | studies.QUIET | studies.BLIND
    options |= studies.ALPHA if seed % 2 else {}
    method = cf.Method(n_permutations=19)  # The population graph needs none.
    return cf.conditional_fgm_array(data, method=method, **options).adjacency().any()


def gets_warned(seed):
    """Tell whether a clean study, of either simulator, gets any warning."""
    if seed % 2:
        study = cf.simulation.simulate_head(32, 10, 20, rng=seed)
        inputs = {
            "epochs": study.epochs,
            "covariates": study.covariates,
        } | studies.ALPHA
    else:
        n_epochs = 1 + 9 * (seed % 4 == 0)
        study = cf.simulation.simulate(
            "S3", 16, 20, n_epochs=n_epochs, subject_spread=0.3, rng=seed
        )
        inputs = {"epochs": study.epochs, "covariates": ["group"], "groups": "subject"}
    return bool(cf.conditional_fgm(**inputs, method=QUICK, **studies.QUIET).warnings)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--default", action="store_true")
    parser.add_argument("--full", action="store_true")
    args = parser.parse_args()
    method = "auto" if args.default else FULL if args.full else QUICK
    with studies.pool() as pool:
        for index, (name, variant) in enumerate(CASES):
            title = f"{name} {variant}"
            if args.words and not any(word in title for word in args.words):
                continue
            seeds = range(index * 10_000, index * 10_000 + args.runs)
            runs = pool.map(partial(reported, name, variant, method), seeds)
            rates = zip(RATES, np.mean(list(runs), axis=0))
            print(
                f"{title:32}", ", ".join(f"{k} {v:.1%}" for k, v in rates), flush=True
            )
        if not args.words or "clean" in args.words:
            share = np.mean(list(pool.map(gets_warned, range(args.runs // 2))))
            print(f"clean studies with a warning: {share:.1%}", flush=True)
        for n_rows in (
            (6, 10, 20, 100) if not args.words or "noise" in args.words else ()
        ):
            runs = pool.map(partial(has_population_edges, n_rows), range(args.runs))
            print(
                f"noise, {n_rows} observations: any population edge "
                f"{np.mean(list(runs)):.1%}"
            )


if __name__ == "__main__":
    main()
