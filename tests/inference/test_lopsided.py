"""Designs in which a few subjects or a second covariate decide what is found."""

import designs
import factors
import numpy as np
import pytest
from designs import CHANGED, person, record
from scipy.stats import binom
from studies import ALPHA

import mne_condfgm as cf

METHOD = cf.Method(structure="frequency", n_permutations=199, n_lambdas=3)


def fit(data, table=None, **options):
    options = {"sfreq": 64, "method": METHOD} | ALPHA | options
    return cf.conditional_fgm_array(data, table, **options)


@pytest.mark.parametrize(("kind", "size"), [(4, 6), ("spline(x)", 32)])
def test_a_covariate_of_several_columns_keeps_its_level(kind, size):
    rng, runs = np.random.default_rng(0), 50
    people = list(rng.standard_normal((200, 10, 14, 32))), 32
    hits = sum(factors.outcome(kind, size, seed, people)[0] for seed in range(runs))
    assert hits <= binom.ppf(0.98, runs, 0.05)


def test_age_at_each_visit_is_told_to_be_the_visit():
    rng, visit = np.random.default_rng(0), np.arange(40) % 2
    data = [record(rng, person(rng, 0.12 * later * CHANGED)) for later in visit]
    first_age = rng.uniform(20, 60, 20).repeat(2)
    table = {"visit": visit, "age": first_age + visit * rng.normal(0.5, 0.1, 40)}
    options = {"formula": "visit", "adjust": "age", "groups": np.arange(40) // 2}
    with pytest.warns(
        RuntimeWarning, match="Within subjects, 'age' is nearly the same"
    ):
        fit(data, table, **options)
    assert fit(data, table | {"age": first_age}, **options).adjacency("visit[1]")[1, 2]


def test_three_patients_are_named_and_promised_less():
    rng, sizes = np.random.default_rng(0), {}
    data = [record(rng, person(rng)) for _ in range(43)]
    with pytest.warns(RuntimeWarning, match="'recording 1', 'recording 2', so its"):
        sizes[3] = fit(data, {"g": np.arange(43) < 3}).detectable_effects["g[True]"]
    sizes[12] = fit(data, {"g": np.arange(43) < 12}).detectable_effects["g[True]"]
    assert sizes[3] > 3 * sizes[12], "standard errors alone give 1.8 times"


def test_one_extreme_age_is_named():
    rng = np.random.default_rng(0)
    ages = np.r_[45, rng.normal(22, 3, 39)]
    data = [record(rng, person(rng, -0.02 * (age - 22) * CHANGED)) for age in ages]
    with pytest.warns(RuntimeWarning) as said:
        fit(data, {"age": ages})
    assert any("'age' comes from 'recording 0'," in str(w.message) for w in said)


def test_subjects_with_a_shared_artifact_are_named():
    rng = np.random.default_rng(0)
    data = [record(rng, person(rng)) for _ in range(30)]
    for epochs in data[:4:2]:
        epochs[:, [1, 2, 5]] += 3 * rng.standard_normal((30, 1, 64))
    with pytest.warns(RuntimeWarning, match="'recording 0', 'recording 2' are far"):
        fit(data, {"g": np.arange(30) % 2})


def test_two_subjects_are_too_few_for_a_population():
    rng = np.random.default_rng(0)
    with pytest.warns(RuntimeWarning, match="2 subjects are too few"):
        fit([record(rng, person(rng), 120) for _ in range(2)])


@pytest.mark.usefixtures("small_shards")
def test_the_seed_does_not_move_the_subjects_values():
    study = designs.few_patients(np.random.default_rng(0), 10, 1)
    data = [np.hstack([epochs, epochs[::-1]]) for epochs in study.data[:20]]
    for epochs in data[::5]:
        epochs[:, 3] = epochs[:, [2, 4]].mean(axis=1)  # As if interpolated.
    data = [epochs - epochs.mean(axis=1, keepdims=True) for epochs in data]
    first, second = (
        fit(data, {"g": np.arange(20) % 2}, rng=seed).subject_values(all_pairs=True)
        for seed in (1, 2)
    )
    # The seed deals subjects into shards, which are levelled a little differently.
    assert abs(first["coupling"] - second["coupling"]).mean() < 5e-4
