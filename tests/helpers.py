import numpy as np

import mne_condfgm as cf
from mne_condfgm.inference.model import LinearModel

TERM = "group[patient]"
QUICK = cf.Method(structure="diagonal", n_lambdas=15, n_permutations=100)


def dense(connectivity):
    return connectivity.get_data("dense")


def f1(estimated, truth):
    return cf.simulation.recovery(estimated, truth)["f1"]


def linear_model(matrix, subjects):
    return LinearModel(
        matrix=matrix,
        subjects=subjects,
        units=subjects,
        sessions=np.zeros_like(subjects),
        variances=np.ones(len(subjects)),
        shares_means=False,
    )


def assert_same(first, second, rtol=1e-6):
    """Compare two results by channel name; terms may be named differently."""
    assert sorted(first.ch_names) == sorted(second.ch_names)
    assert first.adjacency().any(), "an empty graph would agree with anything"
    order = [second.ch_names.index(name) for name in first.ch_names]
    np.testing.assert_array_equal(
        first.neighbors, second.neighbors[:, order][..., order]
    )
    graphs = [
        [result.population, *result.differential.values(), *result.pvalues.values()]
        for result in (first, second)
    ]
    for a, b in zip(*graphs, strict=True):
        np.testing.assert_allclose(dense(a), dense(b)[np.ix_(order, order)], rtol=rtol)
