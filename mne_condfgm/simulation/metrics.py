"""How well a graph was recovered."""

import numpy as np
from numpy.typing import ArrayLike


def recovery(estimated: ArrayLike, truth: ArrayLike) -> dict[str, float]:
    """Compare two undirected graphs, pair by pair.

    Parameters
    ----------
    estimated, truth : array-like, shape (n_nodes, n_nodes)
        Symmetric matrices in which every non-zero entry is an edge.

    Returns
    -------
    scores : dict
        ``"precision"``, ``"tpr"``, ``"fpr"`` and ``"f1"``. Where there was no
        chance of an error, a score takes its best value.
    """
    found, real = np.asarray(estimated) != 0, np.asarray(truth) != 0
    for graph in (found, real):
        if (
            graph.ndim != 2
            or graph.shape != real.shape[::-1]
            or (graph != graph.T).any()
        ):
            raise ValueError(
                "estimated and truth must be symmetric matrices of one shape, such as "
                f"result.adjacency(); got shapes {found.shape} and {real.shape}."
            )
    upper = np.triu_indices(len(real), 1)
    found, real = found[upper], real[upper]
    hits, n_found, n_real = (int(np.sum(x)) for x in (found & real, found, real))
    n_absent = len(real) - n_real
    return {
        "precision": hits / n_found if n_found else 1.0,
        "tpr": hits / n_real if n_real else 1.0,
        "fpr": (n_found - hits) / n_absent if n_absent else 0.0,
        "f1": 2 * hits / (n_found + n_real) if n_found + n_real else 1.0,
    }
