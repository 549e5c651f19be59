"""Small studies as files. F3-F4 is always coupled, and ``link`` couples C3-C4."""

import mne
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import mne_condfgm as cf

NAMES = ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]
METHOD = cf.Method(structure="frequency", n_permutations=199, n_lambdas=8)


def signal(rng, seconds, link=0.0, n_channels=8, sfreq=128):
    data = lfilter(
        [6e-6], [1, -0.8], rng.standard_normal((n_channels, seconds * sfreq))
    )
    data[[1, 3]] += np.array([[0.6], [link]]) * np.roll(data[[0, 2]], 2, axis=1)
    return data


def raw(data, names=NAMES, sfreq=128):
    return mne.io.RawArray(data, mne.create_info(names, sfreq, "eeg"))


def table(n):
    ids = [f"sub-{i + 1:02}" for i in range(n)]
    return pd.DataFrame(
        {"participant_id": ids, "group": ["control", "patient"] * (n // 2)}
    )


def write(root, subject, entities, recording, extension=".edf"):
    session = [entity for entity in entities.split("_") if entity.startswith("ses-")]
    (folder := root.joinpath(subject, *session, "eeg")).mkdir(
        parents=True, exist_ok=True
    )
    ending = "epo.fif" if "epo" in extension else f"eeg{extension}"
    path = folder / f"{subject}_{entities}_{ending}"
    (recording.save if "fif" in extension else recording.export)(path)
    return path


def fit(data, covariates, **options):
    usual = {"duration": 1, "fmin": 8, "fmax": 13, "method": METHOD}
    return cf.conditional_fgm(data, covariates, **usual | options)


def edges(result, term):
    rows = result.to_data_frame().query("term == @term")
    return dict(zip(rows["ch_1"] + "-" + rows["ch_2"], rows["effect"]))
