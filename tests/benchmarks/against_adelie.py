"""The penalty path beside adelie's, on one core.

adelie 1.1.52 needs NumPy 1, so it gets an environment of its own::

    python -m venv adelie-env && adelie-env/bin/pip install adelie==1.1.52
    python tests/benchmarks/against_adelie.py adelie-env/bin/python

adelie starts from the design matrix. Our time is given without and with the Gram
matrix, which a fit on a shared basis computes once for all nodes.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

M = 5
NODES = (0, 15, 30, 45)
TOLERANCES = (1e-4, 1e-3)  # The default, and a looser one.


def fastest(function):
    times = []
    for _ in range(7):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def run_adelie(file):
    import adelie

    with np.load(file) as stored:
        x, y, lambdas = np.asfortranarray(stored["x"]), stored["y"], stored["lambdas"]
    seconds, state = fastest(
        lambda: adelie.grpnet(
            x,
            adelie.glm.multigaussian(np.ascontiguousarray(y)),
            groups=np.arange(0, x.shape[1], M),
            penalty=np.ones(x.shape[1] // M),
            intercept=False,
            lmda_path=lambdas / M,
            early_exit=False,
            progress_bar=False,
        )
    )
    np.savez(
        file, seconds=seconds, path=state.betas.toarray().reshape(len(lambdas), -1, M)
    )


def run_ours(x, y, lambdas, tol):
    """Return the seconds for the Gram matrix and for the path, and the path."""
    from mne_condfgm.regression import bcd
    from mne_condfgm.regression.problem import Gram, Problem

    def pose():
        scaled = x[None] / np.sqrt(len(x))
        gram = Gram.of(lambda: [scaled], M)
        cross = gram.axes.mT @ (x.T @ y / len(x)).reshape(-1, 1, M, M)
        return Problem(gram, cross, np.ones(len(cross), bool))

    def solve():
        start = np.zeros_like(problem.cross)
        path = bcd.solve_path(problem, lambdas, start, tol, 20_000, x.shape[1])[0]
        used = path.any(axis=0).any(axis=(1, 2, 3))
        path[:, used] = problem.gram.axes[used] @ path[:, used]
        return path.reshape(len(path), -1, M)

    setup, problem = fastest(pose)
    return setup, *fastest(solve)


def data_sets():
    """Yield scores on a shared basis, with group labels."""
    from mne_condfgm.functional.basis import Fourier
    from mne_condfgm.simulation import simulate

    def pooled_scores(curves, harmonics):
        points = np.arange(curves.shape[2]) / curves.shape[2]
        coef = (curves - curves.mean(axis=0)) @ Fourier(tuple(harmonics)).evaluate(
            points
        )
        return coef @ np.linalg.eigh(np.einsum("npa,npb->ab", coef, coef))[1][:, -M:]

    folder, study = Path(os.environ["MNE_CONDFGM_DATA"]), simulate("S3", 50, 200)
    yield "S3", pooled_scores(study.epochs.get_data(), range(8)), np.arange(400) >= 200
    with np.load(folder / "alcohol_scores.npz") as file:
        yield "alcohol scores", file["scores"], file["group"] == "alcoholic"
    with np.load(folder / "alcohol_erps.npz") as file:
        scores = pooled_scores(file["data"].astype(float), range(8, 13))
        yield "alcohol ERPs", scores, file["group"] == "alcoholic"


def compare(python, scores, labels, node, file):
    """Return, by tolerance: our two times, theirs, and our objective's excess."""
    others = np.delete(scores, node, axis=1).reshape(len(scores), -1)
    x, y = np.hstack([others, others * labels[:, None]]), scores[:, node]
    top = np.linalg.norm((x.T @ y / len(x)).reshape(-1, M * M), axis=1).max()
    lambdas = top * np.geomspace(1, 0.01, 50)
    np.savez(file, x=x, y=y, lambdas=lambdas)
    subprocess.run([python, __file__, "--adelie", file], check=True)

    def objective(path):
        norms = np.linalg.norm(path.reshape(len(path), -1, M * M), axis=2).sum(axis=1)
        return ((y - x @ path) ** 2).sum(axis=(1, 2)) / (2 * len(x)) + lambdas * norms

    rows = []
    with np.load(file) as theirs:
        for tol in TOLERANCES:
            *times, path = run_ours(x, y, lambdas, tol)
            excess = objective(path) / objective(theirs["path"]) - 1
            rows.append([*times, theirs["seconds"], excess.mean(), excess.max()])
    return rows


def main(python):
    from threadpoolctl import threadpool_limits

    import mne_condfgm  # noqa: F401  (Loads every BLAS that is to be limited.)

    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        for name, scores, labels in data_sets():
            problem = python, scores / scores.std(), labels
            rows = [compare(*problem, node, f"{folder}/a.npz") for node in NODES]
            for tol, timings in zip(TOLERANCES, np.transpose(rows, (1, 0, 2))):
                setup, path, theirs, excess, _ = timings.mean(axis=0)
                print(
                    f"{name}, tol {tol:g}: path {path * 1e3:.0f} ms, "
                    f"{theirs / path:.1f} x adelie, {theirs / (setup + path):.1f} x "
                    f"with the Gram matrix; objective {excess:+.0e} on average, "
                    f"{timings[:, -1].max():+.0e} at worst"
                )


if __name__ == "__main__":
    run_adelie(sys.argv[2]) if sys.argv[1] == "--adelie" else main(sys.argv[1])
