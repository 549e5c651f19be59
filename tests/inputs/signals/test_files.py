"""Paths, Raw objects and BIDS folders give what Epochs give."""

import gc

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, assert_same

import mne_condfgm as cf
from mne_condfgm.simulation import simulate
from mne_condfgm.stages import read

STUDY = simulate("S3", 6, 6, n_epochs=10)
DATA, INFO = STUDY.epochs.get_data().reshape(12, 10, 6, 100), STUDY.epochs.info
TABLE = STUDY.covariates[::10].reset_index(drop=True)


def fit(data, table=TABLE, **options):
    return cf.conditional_fgm(data, table, **{"method": QUICK} | options)


def raws():
    continuous = [
        mne.io.RawArray(np.hstack(signals), INFO, first_samp=50) for signals in DATA
    ]
    continuous[2].set_annotations(
        mne.Annotations([2.5, 6], [1, 1], ["BAD_blink", "task"])
    )
    return continuous


def cut(raw, duration=1):
    return mne.make_fixed_length_epochs(raw, duration, preload=True)


@pytest.mark.parametrize("duration", [1, 0.755])
def test_raw_is_cut_as_mne_cuts_it(duration):
    expected = fit([cut(raw, duration) for raw in raws()])
    assert_same(expected, fit(raws(), duration=duration))


def test_paths_of_raw_and_epochs_files(tmp_path):
    paths = [tmp_path / f"{i}{'_raw' if i % 2 else '-epo'}.fif" for i in range(12)]
    for raw, path in zip(raws(), paths):
        (raw if "raw" in path.name else cut(raw)).save(path, fmt="double")
    TABLE.to_csv(tmp_path / "a.csv", index=False)
    expected = fit(list(map(cut, raws())))
    assert_same(expected, fit(map(str, paths), str(tmp_path / "a.csv"), duration=1))


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # MNE leaves a bad file open.
@pytest.mark.parametrize("fault", ["missing", "text", "cut"])
def test_a_bad_file_is_named_before_any_is_reduced(tmp_path, monkeypatch, fault):
    paths = [tmp_path / f"{i}-epo.fif" for i in range(12)]
    for raw, path in zip(raws(), paths):
        cut(raw).save(path)
    content = paths[11].read_bytes()
    paths[11].unlink()
    if fault != "missing":
        paths[11].write_bytes(
            b"hello" if fault == "text" else content[: len(content) // 2]
        )
    monkeypatch.setattr(read, "reduce_jobs", None)
    with pytest.raises((ValueError, FileNotFoundError), match=r"11-epo\.fif"):
        fit(paths)
    gc.collect()


@pytest.mark.filterwarnings("ignore::RuntimeWarning:mne_bids", "ignore:Converting data")
def test_a_bids_folder(tmp_path):
    mne_bids = pytest.importorskip("mne_bids")
    paths = []
    for number, raw in enumerate(raws(), start=1):
        raw.set_annotations(None).info["bads"] = [INFO.ch_names[5]]
        path = mne_bids.BIDSPath(
            str(number), task="rest", datatype="eeg", root=tmp_path
        )
        options = {"format": "EDF", "allow_preload": True, "verbose": "error"}
        paths.append(mne_bids.write_raw_bids(raw, path, **options))
    files = [path.fpath for path in paths]
    expected = fit([cut(mne.io.read_raw(file).pick(range(5))) for file in files])
    table = pd.read_csv(tsv := tmp_path / "participants.tsv", sep="\t")
    numbers = table["participant_id"].str[4:].astype(int)
    table.assign(group=np.where(numbers > 6, "patient", "control"))[::-1].to_csv(
        tsv, sep="\t", index=False
    )
    for data in (paths, files):
        result = fit(data, tsv, duration=1, formula="group")
        assert_same(expected, result)
        assert not result.plot().axes[0].images, "drawn on a head"
    values = fit(sorted(files), tsv, duration=1, formula="group").subject_values()
    assert values.groupby("subject")["group"].first()[["sub-2", "sub-10"]].tolist() == [
        "control",
        "patient",
    ]
    with pytest.raises(ValueError, match=r"'sub-1', 'sub-10'.*participant_id"):
        fit(sorted(files), duration=1)


def test_sessions_are_joined_by_subject_and_session(tmp_path):
    names = [(f"{i // 2:02}", "ab"[i % 2]) for i in range(12)]
    paths = [tmp_path / f"sub-{sub}_ses-{ses}_epo.fif" for sub, ses in names]
    for raw, path in zip(raws(), paths):
        cut(raw).save(path)
    table = pd.DataFrame(names, columns=["subject", "session"]).assign(
        dose=np.arange(12.0) ** 2
    )
    result = fit(paths, table.sample(frac=1, random_state=0), formula="dose")
    assert "of 6 subjects" in repr(result)
    assert result.subject_values()["dose"][:12].tolist() == table["dose"].tolist()


def test_other_spellings_are_the_same_channel():
    subjects = [mne.EpochsArray(signals, INFO) for signals in DATA]
    expected = fit(subjects)
    subjects[3].rename_channels({"T7": "T3"})
    subjects[5].rename_channels(str.upper)
    subjects[6].rename_channels(lambda name: f"EEG {name}")
    assert_same(expected, fit(subjects))
    assert fit(subjects, picks=["t3", INFO.ch_names[0]]).ch_names == [
        "T7",
        INFO.ch_names[0],
    ]


def test_an_array_for_each_subject():
    expected = fit([mne.EpochsArray(signals, INFO) for signals in DATA])
    options = {"sfreq": 100, "names": INFO.ch_names, "method": QUICK}
    assert_same(expected, cf.conditional_fgm_array(iter(DATA), TABLE, **options))


def test_ecog_and_seeg_go_together_when_asked():
    info = mne.create_info(6, 100, ["ecog", "seeg"] * 3)
    epochs = mne.EpochsArray(np.concatenate(DATA), info)
    assert len(fit(epochs, None, picks=["ecog", "seeg"]).ch_names) == 6
    with pytest.raises(ValueError, match="picks="):
        fit(epochs, None)


@pytest.mark.parametrize("tmin", [-0.105, -0.095, 0.015, 0.025, 0.1234])
def test_the_window_is_that_of_crop(tmin):
    epochs = mne.EpochsArray(np.concatenate(DATA), INFO, tmin=-0.21)
    times = epochs.copy().crop(tmin, tmin + 0.5).times
    result = fit(epochs, None, tmin=tmin, tmax=tmin + 0.5)
    np.testing.assert_allclose(
        result.estimate.about.smoothing.window, [times[0], len(times) / 100]
    )


def test_messages_name_the_cure():
    sessions = [mne.EpochsArray(signals, INFO) for signals in DATA[:2]]
    with pytest.raises(ValueError, match="sessions of one person, pass groups="):
        fit(sessions, {"session": ["a", "b"]})
    with pytest.raises(ValueError, match="Did you mean 'group'"):
        fit(raws(), duration=1, formula="Gruop")
    with pytest.raises(ValueError, match="epochs already"):
        fit(sessions, None, duration=1)
