import numpy as np
import pytest
from helpers import TERM

import mne_condfgm as cf
from mne_condfgm.regression.selection import Search


@pytest.mark.parametrize("example", [1, 2, 3])
def test_r_scripts_gives_the_authors_results(data_folder, example):
    with np.load(data_folder / f"authors_example{example}.npz") as file:
        stored = dict(file)
    table = {name: stored[name] for name in ("group", "x") if name in stored}
    result = cf.conditional_fgm_scores(
        stored["scores"], table or None, method="r-scripts"
    )
    np.testing.assert_array_equal(result.neighbors, stored["neighbors"])
    np.testing.assert_allclose(result.diagnostics.penalty, stored["lambdas"], rtol=1e-5)
    coef = np.stack([result.coefficients(term) for term in [None, *result.terms]])
    np.testing.assert_allclose(
        coef[result.neighbors], stored["coef"][result.neighbors], atol=3e-3
    )


def test_r_scripts_gives_the_exact_minimisers_graphs_on_real_eeg(data_folder):
    with np.load(data_folder / "alcohol_scores.npz") as file:
        data = file["scores"], {"group": (file["group"] == "alcoholic").astype(float)}
    method = cf.Method("r-scripts", n_lambdas=50)
    selected = cf.conditional_fgm_scores(*data, method=method).neighbors
    # An independent exact solver found about these many edges.
    counts = (selected | selected.mT).sum(axis=(1, 2)) / 2
    np.testing.assert_allclose(counts, [257, 41], atol=2)


@pytest.mark.parametrize("folds", ["stratified", "contiguous"])
def test_folds_keep_groups_whole(folds):
    rng = np.random.default_rng(0)
    groups = rng.permutation(200) % 20
    search = Search.draw(cf.Method(folds=folds), groups, groups % 2, 0)
    assert len(set(zip(groups, search.folds))) == 20
    assert np.bincount(search.folds).tolist() == [40] * 5
    if folds == "stratified":
        assert np.bincount(search.folds[groups % 2 == 0]).tolist() == [20] * 5


@pytest.fixture(scope="module")
def fit():
    study = cf.simulation.simulate("S3", 9, 150)
    return lambda **changes: cf.conditional_fgm(
        study.epochs, study.covariates, method=cf.Method("paper", **changes)
    )


def test_randomised_search_tries_its_share(fit):
    full, part = (fit(patience=None, search_fraction=share) for share in (1, 0.2))
    tried = np.isfinite(part.estimate.nodes.criterion)
    assert tried.mean() == pytest.approx(0.2)
    np.testing.assert_allclose(
        part.estimate.nodes.criterion[tried], full.estimate.nodes.criterion[tried]
    )


def test_solver_and_early_end_leave_the_selection_alone(fit):
    expected = fit(patience=None).neighbors
    assert expected[1].any()
    np.testing.assert_array_equal(fit().neighbors, expected)
    np.testing.assert_array_equal(fit(solver="admm").neighbors, expected)


def test_and_rule_needs_both_directions(fit):
    result = fit(rule="and")
    for neighbors, term in zip(result.neighbors, [None, TERM]):
        np.testing.assert_array_equal(result.adjacency(term), neighbors & neighbors.T)


@pytest.mark.parametrize("solver", ["bcd", "admm"])
def test_no_convergence_warns(fit, solver):
    with pytest.warns(RuntimeWarning, match="did not converge.*max_iter"):
        result = fit(solver=solver, max_iter=1)
    assert not result.diagnostics.converged.all()
    assert "did not converge" in result.warnings[0]
