"""A change in one band gives no edge in another."""

import leaks
import mne
import numpy as np
import pytest

import mne_condfgm as cf

METHOD = cf.Method(n_permutations=199, structure="frequency", n_lambdas=5)


@pytest.mark.parametrize(
    ("rhythm", "bands"),
    [
        ((1.5, 3), {"home": (1, 3.5), "near": (7, 12.5), "far": (15, 30)}),
        ((9, 11), {"home": (8, 12.5), "near": (0, 5), "far": (15, 30)}),
    ],
)
def test_a_loud_rhythm_stays_in_its_band(rhythm, bands):
    raws, table = leaks.loud_rhythm(np.random.default_rng(0), rhythm)
    options = {"bands": bands, "method": METHOD, "rng": 0}
    results = cf.conditional_fgm_bands(raws, table, duration=1, **options)
    for term in (None, "case[True]"):
        has_edge = {band: results[band].adjacency(term)[0, 1] for band in bands}
        assert has_edge == {"home": term is not None, "near": False, "far": False}
    epochs = [mne.make_fixed_length_epochs(raw, 1, verbose=False) for raw in raws]
    of_epochs = cf.conditional_fgm_bands(epochs, table, **options)
    assert of_epochs["home"].to_data_frame().equals(results["home"].to_data_frame())


def test_epochs_too_short_for_the_bands_are_told():
    data = np.random.default_rng(0).standard_normal((12, 4, 128))
    bands = {"delta": (1, 3.5), "theta": (4, 7.5)}
    with pytest.warns(RuntimeWarning, match="'delta' in 'theta'.* of 1.2 s or more"):
        cf.conditional_fgm_bands(data, sfreq=128, bands=bands, method=METHOD)
    assert not cf.conditional_fgm_bands(data, sfreq=64, bands=bands)["delta"].warnings


def test_a_test_without_the_taper_is_told():
    data = np.random.default_rng(0).standard_normal((30, 4, 64))
    method = cf.Method("paper", alpha=0.05)
    with pytest.warns(RuntimeWarning, match="not tapered"):
        cf.conditional_fgm_array(data, sfreq=64, fmin=8, fmax=12, method=method)
