"""The paper's scenarios and harder ones, as Epochs."""

from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd
from scipy.linalg import cholesky, eigh, solve_triangular

from ..functional.basis import Fourier
from .precision import edge_gains, make_graph, make_precision, positive_definite

_N_TIMES = 100
_CHOICES = {
    "scenario": ("S1", "S2", "S3", "S4", "S5", "S6", "two-covariates", "null"),
    "blocks": ("paper", "dense", "lagged"),
    "graph": ("banded", "random", "hub"),
}
_HARMONICS = {"paper": range(8), "dense": range(3), "lagged": range(8, 13)}


@dataclass(frozen=True)
class Simulation:
    """A simulated study.

    Attributes
    ----------
    epochs : mne.Epochs
        One second at 100 Hz, in volts, with a montage. Its metadata holds the
        covariates and ``"subject"``.
    covariates : pandas.DataFrame
        A row for each epoch: ``"group"`` (control, patient) and, with two
        covariates, ``"x"`` in [0, 1].
    groups : ndarray, shape (n_epochs,)
        The subject of each epoch.
    population : ndarray of bool, shape (n_channels, n_channels)
        The true graph of controls, at the mean of ``x``.
    differential : dict of str to ndarray, shape (n_channels, n_channels)
        For each term: 1 where an edge strengthens, −1 where it weakens, else 0.
    """

    epochs: mne.EpochsArray
    covariates: pd.DataFrame
    groups: np.ndarray
    population: np.ndarray
    differential: dict[str, np.ndarray]


def simulate(
    scenario: str = "S3",
    n_channels: int = 10,
    n_per_group: int = 100,
    *,
    blocks: str = "paper",
    graph: str = "banded",
    n_epochs: int = 1,
    subject_spread: float = 0.0,
    noise_variance: float = 0.5,
    rng: int | np.random.Generator | None = 0,
) -> Simulation:
    """Simulate two groups of subjects whose graphs differ in a known way.

    Parameters
    ----------
    scenario : {"S1", ..., "S6", "two-covariates", "null"}
        Patients gain the edges among the first third of the channels (S1) or lose
        them (S2); gain those and lose the last third's (S3); share next to no edges
        with controls (S4); or have the first third's edges four times as strong
        (S5) or a quarter as strong (S6). "two-covariates" is S1 with the last
        third's edges in proportion to ``x``. "null" has no difference.
    n_channels : int
        From 6 to 256.
    n_per_group : int
        Subjects in each group.
    blocks : {"paper", "dense", "lagged"}
        An edge's block of the precision matrix: the paper's, on 15 Fourier
        functions; 0.24 times a random orthogonal matrix, on 5; or 0.24 times a
        phase shift within 15° of ±90°, at 8 to 12 Hz.
    graph : {"banded", "random", "hub"}
        Each node joins the two on either side; four others at random; or the first
        of its set of eight.
    n_epochs : int
        Epochs of each subject.
    subject_spread : float
        How much subjects differ: the standard deviation of each edge's relative
        strength, of the log amplitude, and of a subject's own evoked response.
    noise_variance : float
        The variance of white measurement noise, in µV².
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    simulation : Simulation
    """
    for name, value in {"scenario": scenario, "blocks": blocks, "graph": graph}.items():
        if value not in _CHOICES[name]:
            raise ValueError(f"{name} must be one of {_CHOICES[name]}, got {value!r}.")
    if not 6 <= n_channels <= 256 or min(n_per_group, n_epochs) < 1:
        raise ValueError("Use 6 to 256 channels, and at least 1 subject and 1 epoch.")
    if min(subject_spread, noise_variance) < 0:
        raise ValueError("subject_spread and noise_variance cannot be negative.")
    info = make_info(n_channels)
    rng = np.random.default_rng(rng)
    edges = make_graph(graph, n_channels, rng)
    precision, size = make_precision(blocks, edges, rng)
    gains = edge_gains(scenario, n_channels) * edges
    x = rng.uniform(size=2 * n_per_group)
    scores = np.concatenate(
        [
            _draw_group(
                precision,
                gains[0] + level * gains[1],
                gains[2],
                part,
                n_epochs,
                subject_spread,
                rng,
            )
            for level, part in enumerate(np.split(x, 2))
        ]
    ).reshape(2 * n_per_group, n_epochs, n_channels, size)
    scores += subject_spread * rng.standard_normal((len(x), 1, n_channels, size))
    scores *= rng.lognormal(0, subject_spread, (len(x), 1, 1, 1))
    times = np.arange(1, _N_TIMES + 1) / _N_TIMES
    functions = Fourier(tuple(_HARMONICS[blocks])).evaluate(times)
    data = scores.reshape(-1, n_channels, size) @ functions.T
    data += np.sqrt(noise_variance) * rng.standard_normal(data.shape)

    groups = np.repeat([f"sub-{i + 1:03d}" for i in range(len(x))], n_epochs)
    labels = np.repeat(["control", "patient"], n_per_group * n_epochs)
    covariates = pd.DataFrame({"group": labels})
    differential = {"group[patient]": np.sign(gains[1]).astype(int)}
    if scenario == "two-covariates":
        covariates["x"] = np.repeat(x, n_epochs)
        differential["x"] = np.sign(gains[2]).astype(int)
    metadata = covariates.assign(subject=groups)
    epochs = mne.EpochsArray(data * 1e-6, info, metadata=metadata, verbose=False)
    return Simulation(
        epochs=epochs,
        covariates=covariates,
        groups=groups,
        population=gains[0] + gains[2] > 0,
        differential=differential,
    )


def _draw_group(
    precision: np.ndarray,
    gain: np.ndarray,
    slope: np.ndarray,
    x: np.ndarray,
    n_epochs: int,
    spread: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw (n_subjects, n_epochs, n_scores); edges are scaled by gain + x·slope."""
    n_nodes = len(gain)
    size = len(precision) // n_nodes

    def scaled(gains: np.ndarray) -> np.ndarray:
        gains = gains + np.eye(n_nodes)
        return positive_definite(
            precision * np.kron(gains, np.ones((size, size))), 0.01
        )

    white = rng.standard_normal((len(x), n_epochs, len(precision)))
    if spread == 0:
        # Two matrices diagonalise together, which serves every x at once.
        base = scaled(gain)
        values, vectors = eigh(scaled(gain + slope), base)
        # Repeated eigenvalues leave the vectors to the processor's rounding. Turning
        # the draws with them cancels that, so a seed gives the same data everywhere.
        white = white @ (cholesky(base) @ vectors)
        return white / np.sqrt(1 + x[:, None, None] * (values - 1)) @ vectors.T
    for subject, draws in enumerate(white):
        jitter = np.triu(rng.normal(1, spread, gain.shape), 1)
        factor = cholesky(scaled((gain + x[subject] * slope) * (jitter + jitter.T)))
        draws[:] = solve_triangular(factor, draws.T).T
    return white


def make_info(n_channels: int, sfreq: float = _N_TIMES) -> mne.Info:
    """Spread channels over the scalp, in an order that keeps neighbours close."""
    cap = min(size for size in (16, 32, 64, 128, 256) if size >= n_channels)
    montage = mne.channels.make_standard_montage(f"biosemi{cap}")
    positions = np.array(list(montage.get_positions()["ch_pos"].values()))
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    chosen = [int(positions[:, 2].argmax())]
    while len(chosen) < n_channels:
        chosen.append(int(distances[chosen].min(axis=0).argmax()))
    # Rows from front to back, every other one from right to left.
    chosen.sort(key=lambda i: -positions[i, 1])
    rows = np.array_split(chosen, round(np.sqrt(n_channels)))
    order = [
        i
        for number, row in enumerate(rows)
        for i in row[np.argsort(positions[row, 0] * (-1) ** number)]
    ]
    info = mne.create_info([montage.ch_names[i] for i in order], sfreq, "eeg")
    return info.set_montage(montage)
