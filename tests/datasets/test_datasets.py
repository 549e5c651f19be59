"""The loaders, against a server on loopback."""

import hashlib
import socket
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import rdata
from scipy.io import loadmat

from mne_condfgm.datasets import adhd, alcohol, eegmat, epilepsy, fetching


@pytest.fixture
def server(monkeypatch):
    """Serve ``files``; a name in ``cut`` breaks off halfway."""
    files, cut = {}, set()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            content = files[self.path[1:]]
            self.send_response(200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(
                content[: len(content) // (2 if self.path[1:] in cut else 1)]
            )

        def log_message(self, *args):
            pass

    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{httpd.server_port}/", files, cut
        httpd.shutdown()


def test_a_bad_download_leaves_no_file(server, tmp_path):
    url, files, cut = server
    checksums = {"a": hashlib.sha256(b"right" * 999).hexdigest()}
    files["a"] = b"wrong" * 999
    with pytest.raises(ValueError, match="checksum"):
        fetching.fetch(tmp_path, url, checksums, "sha256", True)
    files["a"] = b"right" * 999
    cut.add("a")
    with pytest.raises(ConnectionError, match="Could not download"):
        fetching.fetch(tmp_path, url, checksums, "sha256", True)
    assert not list(tmp_path.iterdir())
    cut.clear()
    fetching.fetch(tmp_path, url, checksums, "sha256", True)
    assert (tmp_path / "a").read_bytes() == files["a"]
    (tmp_path / "a").write_bytes(b"changed")
    with pytest.raises(ValueError, match="Delete it"):
        fetching.fetch(tmp_path, url, checksums, "sha256", True)


def test_no_network(tmp_path, monkeypatch):
    with socket.socket() as silent:  # Bound, so it is ours, and not listening.
        silent.bind(("127.0.0.1", 0))
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setattr(
            eegmat, "_URL", f"http://127.0.0.1:{silent.getsockname()[1]}/"
        )
        with pytest.raises(
            ConnectionError, match=r"Check the network.*MNE_CONDFGM_DATA"
        ):
            eegmat.load_eegmat(tmp_path)


def test_eegmat(server, data_folder, tmp_path, monkeypatch):
    url, files, _ = server
    for name in ("subject-info.csv", "Subject03_2.edf"):
        files[name] = (data_folder / "eegmat" / name).read_bytes()
    monkeypatch.setattr(eegmat, "_URL", url)
    monkeypatch.setenv("MNE_CONDFGM_DATA", str(tmp_path))
    (epochs,), table = eegmat.load_eegmat(subjects=[3])
    assert epochs.get_data().shape[1:] == (19, 1000) and "T7" in epochs.ch_names
    assert np.ptp(epochs.get_data(), axis=2).min() > 1e-6 and epochs.get_montage()
    assert table.loc["Subject03"].tolist() == [17, "F", 31, "good"]


def test_adhd(server, data_folder, tmp_path, monkeypatch):
    url, files, _ = server
    for path in (data_folder / "adhd").glob("*/*.mat"):
        files[f"{path.parent.name}/{path.name}"] = path.read_bytes()
    monkeypatch.setattr(adhd, "_URL", url)
    epochs, table = adhd.load_adhd(tmp_path, duration=2, tmax=60)
    assert table["group"].value_counts().to_dict() == {"ADHD": 61, "control": 60}
    assert {child.get_data().shape for child in epochs} == {(30, 19, 256)}
    stored = loadmat(data_folder / "adhd" / "ADHD_part1" / "v1p.mat")["v1p"]
    loaded = epochs[table.index.get_loc("v1p")].get_data()
    np.testing.assert_allclose(loaded[1].T, stored[256:512] * 1e-7)


def test_alcohol(server, tmp_path, monkeypatch):
    url, files, _ = server
    rng, ids, arrays = np.random.default_rng(0), {}, []
    for name, size in (("alco", 3), ("contrl", 2)):
        arrays.append(rng.standard_normal((size, 64, 256)))
        rdata.write_rda(
            path := tmp_path / f"{name}_array.Rdata", {f"{name}.array": arrays[-1]}
        )
        files[path.name] = path.read_bytes()
        ids[path.name] = subprocess.check_output(
            ["git", "hash-object", path], text=True
        ).strip()
    monkeypatch.setattr(alcohol, "_URL", url)
    monkeypatch.setattr(alcohol, "_BLOB_IDS", ids)
    epochs, table = alcohol.load_alcohol(tmp_path / "downloads")
    np.testing.assert_allclose(epochs.get_data(), np.concatenate(arrays) * 1e-6)
    assert table["group"].tolist() == ["alcoholic"] * 3 + ["control"] * 2
    assert len(epochs.get_montage().ch_names) == 61


def test_alcohol_channels_are_those_of_the_single_trials(data_folder):
    with np.load(data_folder / "alcohol_trials.npz") as file:
        assert file["ch_names"].tolist() == alcohol._CHANNELS.split()


def test_epilepsy(server, data_folder, tmp_path, monkeypatch):
    epochs, table = epilepsy.load_epilepsy(data_folder, duration=2, download=False)
    assert table["group"].value_counts().to_dict() == {"epilepsy": 51, "control": 46}
    assert sum(subject.metadata["eyes"].iloc[0] == "open" for subject in epochs) == 13
    days = [subject.info["meas_date"].day for subject in epochs]
    assert (table["group"][np.equal(days, 27)] == "epilepsy").sum() == 48

    url, files, _ = server
    for name in ("signal-1.csv.gz", "metadata_guineabissau.csv"):
        files[name] = (data_folder / "epilepsy" / name).read_bytes()
    monkeypatch.setattr(epilepsy, "_URL", url)
    monkeypatch.setattr(epilepsy, "_TABLE_URL", url)
    files["signal-2.csv.gz"] = b"Only the first is at hand."
    with pytest.raises(ValueError, match=r"signal-2\.csv\.gz does not have the pub"):
        epilepsy.load_epilepsy(tmp_path)
    published = epilepsy._read(tmp_path / "epilepsy" / "signal-1.csv.gz") * 1e-6
    np.testing.assert_allclose(epochs[0]["closed"].get_data()[0], published[:, :256])
    np.testing.assert_allclose(epochs[0]["open"].get_data()[-1], published[:, -256:])
