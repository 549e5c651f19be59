"""Precision matrices with known graphs."""

import networkx as nx
import numpy as np
from scipy.linalg import block_diag, toeplitz
from scipy.stats import ortho_group

_LEAST_EIGENVALUE = 0.05


def make_graph(kind: str, n_nodes: int, rng: np.random.Generator) -> np.ndarray:
    """Return an adjacency matrix: "banded", "random" or "hub"."""
    nodes = np.arange(n_nodes)
    if kind == "banded":
        return np.isin(abs(nodes[:, None] - nodes), (1, 2))
    if kind == "random":
        graph = nx.random_regular_graph(4, n_nodes, seed=int(rng.integers(2**31)))
        return nx.to_numpy_array(graph, nodelist=nodes.tolist()) > 0
    spokes = (nodes[:, None] == nodes // 8 * 8) & (nodes % 8 > 0)
    return spokes | spokes.T


def make_precision(
    blocks: str, graph: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Return a positive definite matrix with the graph's blocks, and their size."""
    size = {"paper": 15, "dense": 5, "lagged": 10}[blocks]
    n_nodes = len(graph)
    upper = np.zeros((n_nodes, size, n_nodes, size))
    diagonal = np.eye(size)
    if blocks == "paper":
        diagonal = toeplitz(np.r_[1, 0.5 / np.arange(1, size)])
    for j, k in np.argwhere(np.triu(graph)):
        if blocks == "dense":
            upper[j, :, k] = 0.24 * ortho_group.rvs(size, random_state=rng)
        elif blocks == "lagged":
            phases = rng.choice([-90, 90]) + rng.uniform(-15, 15, size // 2)
            upper[j, :, k] = 0.24 * block_diag(*map(_rotation, np.radians(phases)))
        elif k - j == 1:
            upper[j, :, k] = 0.4 * toeplitz(np.r_[1, 0.5, np.zeros(size - 2)])
        else:
            upper[j, :, k] = 0.2 * np.eye(size)
    flat = upper.reshape(n_nodes * size, -1)
    precision = flat + flat.T + np.kron(np.eye(n_nodes), diagonal)
    # The other blocks are defined with an identity diagonal, kept if it serves.
    limit = _LEAST_EIGENVALUE if blocks == "paper" else 0.01
    return positive_definite(precision, limit), size


def positive_definite(precision: np.ndarray, limit: float) -> np.ndarray:
    """Raise the diagonal by |e| + 0.05 if the least eigenvalue e is under a limit."""
    least = np.linalg.eigvalsh(precision)[0]
    if least >= limit:
        return precision
    return precision + (abs(least) + _LEAST_EIGENVALUE) * np.eye(len(precision))


def edge_gains(scenario: str, n_nodes: int) -> np.ndarray:
    """Return each edge's gain as (reference, change in group 1, slope in x)."""
    nodes = np.arange(n_nodes)
    third, half = n_nodes // 3, n_nodes // 2

    def among(members: np.ndarray) -> np.ndarray:
        return np.outer(members, members).astype(float)

    first, last = among(nodes < third), among(nodes >= n_nodes - third)
    none = np.zeros_like(first)
    lost_in_reference, lost_in_other = {
        "null": (none, none),
        "S1": (first, none),
        "S2": (none, first),
        "S3": (first, last),
        "S4": (among(nodes <= half), among(nodes >= n_nodes - half - 1)),
        "S5": (0.75 * first, none),
        "S6": (none, 0.75 * first),
        "two-covariates": (first + last, last),
    }[scenario]
    slope = last if scenario == "two-covariates" else none
    return np.stack([1 - lost_in_reference, lost_in_reference - lost_in_other, slope])


def _rotation(angle: float) -> np.ndarray:
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
