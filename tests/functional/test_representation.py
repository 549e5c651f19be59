import numpy as np
import pytest
from helpers import f1

import mne_condfgm as cf
from mne_condfgm.functional.basis import Fourier, Splines
from mne_condfgm.functional.smoothing import SampledBasis, choose_roughness

GRID = (np.arange(4000) + 0.5) / 4000


@pytest.mark.parametrize("basis", [Fourier((0, 1, 4)), Splines(9)])
def test_bases_are_orthonormal_and_know_their_roughness(basis):
    values = basis.evaluate(GRID)
    np.testing.assert_allclose(values.T @ values / 4000, np.eye(basis.size), atol=1e-4)
    slopes = (basis.evaluate(GRID + 1e-6) - basis.evaluate(GRID - 1e-6)) / 2e-6
    np.testing.assert_allclose(slopes.T @ slopes / 4000, basis.roughness(1), atol=0.1)


@pytest.mark.parametrize("n_times", [100, 512])
def test_the_papers_penalty_damps_as_in_the_authors_scores(n_times):
    basis = Fourier(tuple(range(8)))
    values = basis.evaluate(np.arange(n_times) / n_times)
    coef = (
        SampledBasis.of(values)
        .moments(values.T[None])
        .smooth(3e-8 * basis.roughness(3))
    )
    np.testing.assert_allclose(
        np.diag(coef[0])[7::2], [0.94, 0.79, 0.55, 0.32], atol=0.02
    )


def test_gcv_comes_close_to_the_best_penalty():
    basis, points = Splines(30), np.arange(60) / 60
    truth, values = np.sin(5 * points), basis.evaluate(points)
    noisy = truth + 0.3 * np.random.default_rng(0).standard_normal((40, 2, 60))
    parts, penalty = [SampledBasis.of(values).moments(noisy)], basis.roughness(2)

    def error(weight):
        return np.mean((parts[0].smooth(weight * penalty) @ values.T - truth) ** 2)

    best = min(map(error, np.logspace(-8, 1, 30)))
    assert error(choose_roughness(parts, penalty)) < 1.1 * best < error(0) / 2


@pytest.fixture(scope="module")
def study():
    return cf.simulation.simulate("null", 8, 150)


@pytest.mark.parametrize(
    "changes",
    [
        {"projection": "own"},
        {"projection": "fixed"},
        {"projection": "pooled", "n_components": 0.8},
        {"structure": "auto"},
        {"basis": "bspline", "n_basis": 20, "roughness": "gcv", "roughness_order": 2},
    ],
)
def test_every_representation_finds_the_graph(study, changes):
    result = cf.conditional_fgm(study.epochs, method=cf.Method("paper", **changes))
    assert f1(result.adjacency(), study.population) > 0.8
    if "n_components" in changes:
        assert 0.8 <= result.diagnostics.explained_variance.mean() < 0.9


@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_curves_at_uneven_times(study, preset):
    rng, data = np.random.default_rng(0), study.epochs.get_data()
    kept = [np.sort(rng.choice(100, rng.integers(60, 90), replace=False)) for _ in data]
    result = cf.conditional_fgm_array(
        [curves[:, samples] for curves, samples in zip(data, kept)],
        times=[3 + samples / 100 for samples in kept],
        method=preset,
    )
    assert f1(result.adjacency(), study.population) > 0.85


@pytest.mark.parametrize(
    "method", ["auto", cf.Method("paper", n_components=10, alpha=0.05)]
)
@pytest.mark.filterwarnings("ignore:The epochs are not tapered")
def test_kernel_predicts_a_known_lag_and_gain(method):
    rng = np.random.default_rng(0)
    times = np.arange(200) / 100
    data = (
        rng.standard_normal((300, 3, 10))
        @ Fourier(tuple(range(16, 21))).evaluate(times / 2).T
    )
    data[:, 0] += 3 * np.roll(data[:, 1], 2, axis=1)
    result = cf.conditional_fgm_array(data, sfreq=100, fmin=8, fmax=10, method=method)
    predicted = data[:, 1] @ result.kernel(0, 1, times).T / 100
    assert np.var(predicted - 3 * np.roll(data[:, 1], 2, axis=1)) < 0.02 * np.var(
        predicted
    )


def test_a_basis_that_misses_the_signal_warns():
    study = cf.simulation.simulate("null", 6, 20, blocks="lagged")
    with pytest.warns(RuntimeWarning, match="of the variance. Give fmin and fmax"):
        cf.conditional_fgm(study.epochs, method="paper")
