"""The penalty path beside adelie's, on one core.

adelie 1.1.52 needs NumPy 1, so it gets an environment of its own::

    python -m venv adelie-env && adelie-env/bin/pip install adelie==1.1.52
    python tests/benchmarks/against_adelie.py adelie-env/bin/python

Both start from the design matrix, so our time includes the Gram matrix.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

M = 5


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


def run_ours(x, y, lambdas):
    from mne_condfgm import Method
    from mne_condfgm.regression import bcd
    from mne_condfgm.regression.problem import Gram, Problem

    method, n_blocks = Method(), x.shape[1] // M
    scaled = x / np.sqrt(len(x))
    gram = Gram.from_matrix((scaled.T @ scaled)[None], M)
    problem = Problem(gram, (y.T @ x / len(x))[None], np.ones(n_blocks, bool))
    start = np.zeros_like(problem.cross)
    path, _ = bcd.solve_path(
        problem, lambdas, start, method.tol, method.max_iter, n_blocks
    )
    return path[:, 0].mT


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
    """Return both times, and by how much our objective is higher at worst."""
    others = np.delete(scores, node, axis=1).reshape(len(scores), -1)
    x, y = np.hstack([others, others * labels[:, None]]), scores[:, node]
    top = np.linalg.norm((x.T @ y / len(x)).reshape(-1, M * M), axis=1).max()
    lambdas = top * np.geomspace(1, 0.01, 50)
    np.savez(file, x=x, y=y, lambdas=lambdas)
    subprocess.run([python, __file__, "--adelie", file], check=True)
    seconds, path = fastest(lambda: run_ours(x, y, lambdas))

    def objective(path):
        norms = np.linalg.norm(path.reshape(len(path), -1, M * M), axis=2).sum(axis=1)
        return ((y - x @ path) ** 2).sum(axis=(1, 2)) / (2 * len(x)) + lambdas * norms

    with np.load(file) as theirs:
        return (
            seconds,
            theirs["seconds"],
            (objective(path) / objective(theirs["path"]) - 1).max(),
        )


def main(python):
    from threadpoolctl import threadpool_limits

    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        for name, scores, labels in data_sets():
            ours, theirs, excess = np.transpose(
                [
                    compare(
                        python, scores / scores.std(), labels, node, f"{folder}/a.npz"
                    )
                    for node in (0, 15, 30, 45)
                ]
            )
            print(
                f"{name}: {ours.mean() * 1e3:.0f} ms a node, "
                f"{theirs.sum() / ours.sum():.1f} x adelie (by node "
                f"{np.round(theirs / ours, 1)}); objective at most {excess.max():.0e} "
                "above"
            )


if __name__ == "__main__":
    run_adelie(sys.argv[2]) if sys.argv[1] == "--adelie" else main(sys.argv[1])
