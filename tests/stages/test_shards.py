"""A study in shards has the answers of the study in one piece."""

from dataclasses import is_dataclass

import numpy as np
import pytest
from helpers import TERM, assert_same, f1
from studies import interpolated_study

import mne_condfgm as cf
from mne_condfgm.parallel import open_runner, tasks
from mne_condfgm.parallel.shards import Shards
from mne_condfgm.stages import read

STUDY = cf.simulation.simulate("S3", 16, 12, n_epochs=12, subject_spread=0.2)
DATA, TABLE = STUDY.epochs.get_data(), STUDY.covariates[["group"]]
GROUPS = np.arange(len(DATA)) // 12


def fit(data=DATA, rows=slice(None), **options):
    table = TABLE.iloc[rows].reset_index(drop=True)
    options |= {"sfreq": 100, "groups": GROUPS[rows]}
    return cf.conditional_fgm_array(data[rows], table, **options)


@pytest.fixture
def in_shards(request, monkeypatch):
    """Run a fit in shards, with tasks that cannot change each other's arrays."""

    def locked(*arguments):
        result = run_task(*arguments)
        for value in vars(result).values() if is_dataclass(result) else [result]:
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        return result

    def noted(*arguments):
        counts.append(len(runs := read.split.split_shards(*arguments)))
        return runs

    def call(function, *arguments, **options):
        request.getfixturevalue("small_shards")
        monkeypatch.setattr(tasks, "_run", locked)
        monkeypatch.setattr(read, "split_shards", noted)
        result = function(*arguments, **options)
        assert counts[-1] >= 5
        return result

    run_task, counts = tasks._run, []
    return call


def test_shards_act_as_the_array():
    rng = np.random.default_rng(0)
    array, owners = rng.standard_normal((40, 3, 5)), rng.integers(4, size=40)
    rows, columns = rng.permutation(40)[:25], np.array([4, 1])
    with open_runner(None, 2) as runner:
        held = [np.flatnonzero(owners == i) for i in range(4)]
        shards = Shards([runner.share(array[members]) for members in held], held)
        asked = [
            shards.together(),
            shards.sample(rows),
            shards.on_rows(rows, np.negative),
            shards.on_columns(columns, np.negative),
        ]
        found = runner.compute(asked)
    expected = array, array[rows], -array[rows], -array[..., columns]
    for actual, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(actual, other)
    assert sorted(np.concatenate(shards.split(rows, 6))) == sorted(rows)


SHUFFLED = np.random.default_rng(0).permutation(len(DATA))
# The simulated curves are sums of harmonics, which a taper would blur.
UNTAPERED = cf.Method(detrend=False)
CASES = {
    "default": {},
    "subjects interleaved": {"rows": SHUFFLED},
    "full blocks": {"method": cf.Method(structure="full", n_components=3)},
    "aligned, in a band": {
        "align_signs": True,
        "fmin": 1,
        "fmax": 4,
        "method": UNTAPERED,
    },
    "units differ": {"data": DATA * np.geomspace(1, 3, 24)[GROUPS, None, None]},
}


@pytest.mark.parametrize("case", CASES)
def test_shards_change_next_to_nothing(in_shards, case):
    whole, split = fit(**CASES[case]), in_shards(fit, **CASES[case])
    for term in (None, TERM):
        assert whole.adjacency(term).any()
        assert f1(split.adjacency(term), whole.adjacency(term)) > 0.95
    couplings = [result.estimate.subjects.couplings for result in (whole, split)]
    np.testing.assert_allclose(*couplings, atol=0.01)
    both = whole.adjacency() & split.adjacency()
    weights = [result.estimate.weights(None)[both] for result in (whole, split)]
    assert np.median(abs(weights[0] / weights[1] - 1)) < 0.02


def test_shards_fill_an_average_reference(in_shards):
    referenced = DATA - DATA.mean(axis=1, keepdims=True)
    whole, split = fit(referenced), in_shards(fit, referenced)
    for term, truth in ((None, STUDY.population), (TERM, STUDY.differential[TERM])):
        assert (
            f1(split.adjacency(term), truth) > f1(whole.adjacency(term), truth) - 0.07
        )
    assert_same(split, in_shards(fit, referenced, n_jobs=3), rtol=0)


def test_shards_fill_interpolated_channels(in_shards):
    recordings, study = interpolated_study(0)
    table = study.covariates[::10]
    whole = cf.conditional_fgm(recordings, table)
    split = in_shards(cf.conditional_fgm, recordings, table)
    scores = [f1(result.adjacency(), study.population) for result in (whole, split)]
    assert scores[1] > max(scores[0] - 0.07, 0.7)


@pytest.mark.filterwarnings("ignore:.*of the variance is in epoch")
def test_a_loud_subject_is_named_from_any_shard(in_shards):
    with pytest.warns(RuntimeWarning, match="Subject '17' holds"):
        in_shards(fit, DATA * np.where(GROUPS == 17, 30, 1)[:, None, None])
