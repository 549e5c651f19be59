import gc
import os
from pathlib import Path

import matplotlib
import mne
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import mne_condfgm as cf
from mne_condfgm.stages.read import split

matplotlib.use("agg")
mne.set_log_level("warning")
threadpool_limits(1)  # There is a process of tests on every core.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=6)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # Or every full collection walks through all imported modules.


@pytest.fixture(scope="session")
def data_folder():
    if "MNE_CONDFGM_DATA" not in os.environ:
        pytest.skip("MNE_CONDFGM_DATA does not name a folder with the public data")
    return Path(os.environ["MNE_CONDFGM_DATA"])


@pytest.fixture(scope="session")
def alcohol(data_folder):
    with pytest.warns(RuntimeWarning, match="subset of 98"):
        return cf.datasets.load_alcohol(data_folder, download=False)


@pytest.fixture(scope="session")
def two_covariates():
    """A study and its default fit, which tests must not change."""
    study = cf.simulation.simulate("two-covariates", 9, 150)
    return study, cf.conditional_fgm(study.epochs, study.covariates)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def small_shards(monkeypatch):
    """Split even a small study, by subject, as one of hundreds would be."""
    monkeypatch.setattr(split, "_PAIRS_OF_SUBJECTS", 24)
    monkeypatch.setattr(split, "_VALUES_PER_SHARD", 1)
    monkeypatch.setattr(split, "VALUES_AT_ONCE", 2**12)
