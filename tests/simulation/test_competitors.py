"""The benchmark's competitors minimise the objectives that they claim to."""

import numpy as np
import pytest
from benchmarks import competitors

from mne_condfgm.simulation import simulate

cp = pytest.importorskip("cvxpy", reason="needs the benchmark extra")
SIZE, N_NODES = 2, 3
N = SIZE * N_NODES


@pytest.fixture
def covariances():
    rng = np.random.default_rng(0)
    mixing = np.eye(N) + 0.25 * rng.standard_normal((2, N, N))
    samples = rng.standard_normal((2, 60, N)) @ mixing
    return samples.mT @ samples / 60


def norms(matrix, diagonal=True):
    spans = [slice(i * SIZE, (i + 1) * SIZE) for i in range(N_NODES)]
    pairs = [(a, b) for a in spans for b in spans if diagonal or a != b]
    return sum(cp.norm(matrix[a, b], "fro") for a, b in pairs)


def test_fudge_agrees_with_a_convex_solver(covariances):
    s0, s1 = covariances
    left, right = np.linalg.cholesky(covariances)
    delta = cp.Variable((N, N))
    loss = cp.sum_squares(left.T @ delta @ right) / 2 - cp.trace(delta.T @ (s1 - s0))
    cp.Problem(cp.Minimize(loss + 1.3 * norms(delta))).solve("CLARABEL")
    ours = competitors.fudge(covariances, 1.3, SIZE, tol=1e-8, max_iter=10_000)
    assert 0 < np.count_nonzero(ours) < ours.size
    np.testing.assert_allclose(ours, delta.value, atol=1e-3)


@pytest.mark.parametrize("name", ["FGL", "FFGL", "FFGL2"])
def test_joint_methods_agree_with_a_convex_solver(covariances, name, monkeypatch):
    thetas = [cp.Variable((N, N), PSD=True) for _ in range(2)]
    loss = sum(cp.trace(s @ t) - cp.log_det(t) for s, t in zip(covariances, thetas))
    gap = thetas[1] - thetas[0]
    if name == "FGL":
        # Its kernels take far longer to compile than to interpret at this size.
        monkeypatch.setattr("numba.config.DISABLE_JIT", True)
        pytest.importorskip("gglasso", reason="needs the benchmark extra")
        parts = [cp.sum(cp.abs(cp.multiply(1 - np.eye(N), x))) for x in (*thetas, gap)]
        ours = competitors.fgl(covariances, 0.1, 0.15, tol=1e-9)["Theta"]
    else:
        parts = [norms(theta, diagonal=False) for theta in thetas]
        parts.append(norms(gap) if name == "FFGL" else cp.sum(cp.abs(gap)))
        ours, _, _ = competitors.fused_functional(
            covariances, 0.1, 0.15, SIZE, name == "FFGL", tol=1e-8, max_iter=10_000
        )
    penalty = 0.1 * (parts[0] + parts[1]) + 0.15 * parts[2]
    cp.Problem(cp.Minimize(loss + penalty)).solve("CLARABEL")
    np.testing.assert_allclose(ours, [theta.value for theta in thetas], atol=2e-3)


def test_imaginary_coherence_finds_lagged_changes():
    study = simulate("S3", 9, 150, blocks="lagged")
    is_case = (study.covariates["group"] == "patient").to_numpy()
    rng = np.random.default_rng(0)
    edges = competitors.coherence_edges(study.epochs, is_case, "imcoh", (8, 12), rng)
    assert edges[study.differential["group[patient]"] != 0].mean() > 0.8
