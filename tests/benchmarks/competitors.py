"""The methods that the paper compares itself with, and what EEG users do today.

FuDGE, FFGL and FFGL2 are written from their objectives (Zhao, Wang and Kolar, JMLR
2022). ``covariances`` has shape (2, p·M, p·M): the reference group, then the other.
"""

import contextlib
import io
import warnings

import numpy as np
from mne_connectivity import spectral_connectivity_epochs
from scipy.stats import false_discovery_control


def block_norms(matrix, size):
    n = matrix.shape[-1] // size
    blocks = matrix.reshape(*matrix.shape[:-2], n, size, n, size)
    return np.sqrt(np.einsum("...jakb,...jakb->...jk", blocks, blocks))


def shrink_blocks(matrix, amounts, size):
    norms = np.maximum(block_norms(matrix, size), 1e-300)
    factors = np.maximum(1 - amounts / norms, 0)
    return matrix * factors.repeat(size, axis=-1).repeat(size, axis=-2)


def edges_of(difference, size):
    edges = block_norms(difference, size) > 0
    return (edges | edges.T) & ~np.eye(len(edges), dtype=bool)


def fudge(covariances, penalty, size, start=None, tol=1e-3, max_iter=400):
    """Minimise tr(½ S₁ Δᵀ S₀ Δ − Δᵀ(S₁ − S₀)) + λ Σ ‖Δ_jk‖ by restarted FISTA."""
    s0, s1 = covariances
    step = 1 / np.linalg.eigvalsh(covariances)[:, -1].prod()
    delta = ahead = np.zeros_like(s0) if start is None else start
    momentum = 0
    for _ in range(max_iter):
        gradient = s0 @ ahead @ s1 - (s1 - s0)
        new = shrink_blocks(ahead - step * gradient, step * penalty, size)
        if block_norms(new - ahead, size).max() <= tol * step * penalty:
            return new
        momentum = 0 if np.vdot(ahead - new, new - delta) > 0 else momentum + 1
        delta, ahead = new, new + momentum / (momentum + 3) * (new - delta)
    return delta


def fused_functional(
    covariances, sparsity, fusion, size, by_block, start=None, tol=1e-3, max_iter=500
):
    """Solve FFGL (``by_block``) or FFGL2 by ADMM, with one copy for each penalty.

    The objective is Σ_g [tr(S_g Θ_g) − log det Θ_g + λ₁ Σ_{j≠k} ‖Θ_g,jk‖] plus λ₂
    times the block norms, or the absolute values, of Θ₁ − Θ₀. Returns the
    precisions, their sparse difference, and the state for a warm start.
    """
    rho, n = 0.5, covariances.shape[1]
    off_diagonal = 1 - np.eye(n // size)
    copies, duals = start or (np.tile(np.eye(n), (2, 2, 1, 1)), np.zeros((2, 2, n, n)))
    for _ in range(max_iter):
        values, vectors = np.linalg.eigh(rho * (copies - duals).sum(0) - covariances)
        values = (values + np.sqrt(values**2 + 8 * rho)) / (4 * rho)
        theta = vectors * values[:, None] @ vectors.mT
        sparse = shrink_blocks(theta + duals[0], sparsity / rho * off_diagonal, size)
        first, second = theta + duals[1]
        gap, amount = second - first, 2 * fusion / rho
        if by_block:
            gap = shrink_blocks(gap, amount, size)
        else:
            gap = np.sign(gap) * np.maximum(abs(gap) - amount, 0)
        fused = np.stack([first + second - gap, first + second + gap]) / 2
        previous, copies = copies, np.stack([sparse, fused])
        duals = duals + theta - copies
        if max(abs(theta - copies).max(), abs(copies - previous).max()) <= tol:
            break
    return theta, gap * (sparse != 0).any(axis=0), (copies, duals)


def fgl(covariances, sparsity, fusion, start=None, tol=1e-5):
    """Return gglasso's fused graphical lasso, as its solution dict."""
    from gglasso.solver.admm_solver import ADMM_MGL

    identity = np.tile(np.eye(covariances.shape[1]), (2, 1, 1))
    state = {"Omega_0": identity if start is None else start["Omega"]}
    with contextlib.redirect_stdout(io.StringIO()):
        solution, _ = ADMM_MGL(
            covariances, sparsity, fusion, "FGL", tol=tol, rtol=10 * tol, **state
        )
    return solution


def graph_paths(name, covariances, size):
    """Yield paths of differential graphs, each from sparse to dense."""
    gap = covariances[1] - covariances[0]
    off_diagonal = 1 - np.eye(len(gap) // size)
    top = (block_norms(gap, size) * off_diagonal).max()
    if name in ("FGL", "FFGL2"):
        top = abs(gap * np.kron(off_diagonal, np.ones((size, size)))).max()
    grid = top * np.geomspace(1, 0.1, 24)

    def path(sparsity):
        state = None
        for penalty in grid:
            if name == "FuDGE":
                difference = state = fudge(covariances, penalty, size, state)
            elif name == "FGL":
                state = fgl(covariances, sparsity / size, penalty / 2, state)
                difference = state["Theta"][1] - state["Theta"][0]
            else:
                _, difference, state = fused_functional(
                    covariances, sparsity, penalty / 2, size, name == "FFGL", state
                )
            yield edges_of(difference, size)

    return map(path, [0] if name == "FuDGE" else [0.03, 0.15, 0.4])


def coherence_edges(epochs, is_case, measure, band, rng, n_permutations=500):
    """Return the pairs whose band-averaged "coh" or "imcoh" differs, at FDR 0.05.

    These measure marginal dependence, not direct dependence. mne-connectivity gives
    the observed values. Permutations use the same cross-spectra, computed once; the
    two are checked against each other in every call.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*5 cycles")
        options = {"method": measure, "mode": "fourier", "faverage": True}
        options |= {"fmin": band[0], "fmax": band[1], "verbose": "error"}
        data, sfreq = epochs.get_data(), epochs.info["sfreq"]
        by_group = [
            spectral_connectivity_epochs(data[rows], sfreq=sfreq, **options)
            for rows in (~is_case, is_case)
        ]
    n_nodes, n_times = data.shape[1:]
    j, k = np.tril_indices(n_nodes, -1)
    observed = np.diff([c.get_data("dense")[j, k, 0] for c in by_group], axis=0)[0]

    frequencies = np.fft.rfftfreq(n_times, 1 / sfreq)
    tapered = (data - data.mean(axis=2, keepdims=True)) * np.hanning(n_times)
    spectra = np.fft.rfft(tapered)[
        ..., (frequencies >= band[0]) & (frequencies <= band[1])
    ]
    labels = np.vstack(
        [is_case, rng.permuted(np.tile(is_case, (n_permutations, 1)), axis=1)]
    )
    differences = np.zeros((len(labels), len(j)))
    for spectrum in spectra.transpose(2, 0, 1):
        cross, power = spectrum[:, j] * spectrum[:, k].conj(), abs(spectrum) ** 2
        for sign, weights in ((1, 1.0 * labels), (-1, 1.0 - labels)):
            scale = np.sqrt(weights @ power)
            value = weights @ cross.imag
            if measure == "coh":
                value = np.hypot(value, weights @ cross.real)
            differences += sign * value / (scale[:, j] * scale[:, k] * spectra.shape[2])
    np.testing.assert_allclose(differences[0], observed, atol=1e-8)

    scores = abs(differences) / differences.std(axis=0)
    pvalues = 1 - np.searchsorted(np.sort(scores, axis=None), scores[0]) / scores.size
    edges = np.zeros((n_nodes, n_nodes), bool)
    edges[j, k] = edges[k, j] = false_discovery_control(pvalues) <= 0.05
    return edges
