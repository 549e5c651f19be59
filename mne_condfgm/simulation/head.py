"""Sources in a spherical head, seen through volume conduction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from ..messages import listing, quiet_mne
from .scenarios import make_info

_GROUPS = ("control", "patient")
_MASTOIDS = {"M1": (-0.87, -0.3, -0.4), "M2": (0.87, -0.3, -0.4)}
_DEPTH = 0.75  # Of a named source, as a share of the head's radius.
_BAND = (8, 12.5)


@dataclass(frozen=True)
class Link:
    """A coupling of two strong alpha sources, each under the sensor that names it.

    Attributes
    ----------
    leader, follower : str
    phase : float
        How far the follower lags, in degrees.
    coherence : float
        The magnitude of their coherency from 8 to 12.5 Hz.
    group : {"patient", "control", "both"}
        Who has it. The sources are as strong without it.
    """

    leader: str
    follower: str
    phase: float = 90.0
    coherence: float = 0.4
    group: str = "patient"


@dataclass(frozen=True)
class HeadSimulation:
    """A study from a head model.

    Attributes
    ----------
    epochs : list of mne.Epochs
        One for each subject, in volts, with a montage.
    covariates : pandas.DataFrame
        ``"group"`` (control, patient), with a row for each subject.
    forward : mne.Forward
        For all sources, with free orientations and no reference.
    links : list of Link
        The true couplings. No other source is coupled to any.
    sources : dict of str to int
        Each named source's place in the forward solution.
    topographies : dict of str to ndarray, shape (n_channels,)
        How the sensors see each named source, under the reference.
    """

    epochs: list[mne.EpochsArray]
    covariates: pd.DataFrame
    forward: mne.Forward
    links: list[Link]
    sources: dict[str, int]
    topographies: dict[str, np.ndarray]

    def best_sensors(self, source: str, count: int = 6) -> list[str]:
        """Return the channels that see a named source best."""
        order = np.argsort(-abs(self.topographies[source]))[:count]
        return [self.epochs[0].ch_names[i] for i in order]


def simulate_head(
    n_channels: int = 32,
    n_per_group: int = 30,
    n_epochs: int = 40,
    *,
    links: Sequence[Link] = (),
    louder: Mapping[str, float] | None = None,
    noisier: Mapping[str, float] | None = None,
    reference: str | Sequence[str] | None = "average",
    n_sources: int = 300,
    strength: float = 5.0,
    noise: float = 0.1,
    sfreq: float = 128.0,
    rng: int | np.random.Generator | None = 0,
) -> HeadSimulation:
    """Simulate EEG from dipoles in MNE's spherical head model, with no download.

    Background dipoles are independent, with 1/f and alpha spectra, and with amplitudes
    that differ by subject. Named sources are radial and lie under a sensor.

    Parameters
    ----------
    n_channels : int
        From 6 to 256, spread over a BioSemi cap.
    n_per_group, n_epochs : int
        Subjects in each group, and their epochs of 1 s.
    links : list of Link
        Couplings between named sources. A source can follow only one other.
    louder : dict of str to float | None
        Factors on the amplitudes of named sources in patients.
    noisier : dict of str to float | None
        Factors on the noise of channels in patients.
    reference : "average" | "mastoids" | list of str | None
        None leaves the potentials as they are. One reference channel alone is flat,
        and is marked bad.
    n_sources : int
        The number of background dipoles.
    strength : float
        A named source's amplitude, relative to a typical background dipole's.
    noise : float
        The amplitude of white sensor noise, relative to that of the background.
    sfreq : float
        A whole number of at least 32.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    simulation : HeadSimulation
    """
    if not 6 <= n_channels <= 256 or min(n_per_group, n_epochs, n_sources) < 1:
        raise ValueError(
            "Use 6 to 256 channels, and at least 1 subject, epoch and source."
        )
    if sfreq < 32 or sfreq % 1:
        raise ValueError(f"sfreq must be a whole number of at least 32, got {sfreq}.")
    info, louder, noisier = make_info(n_channels, sfreq), louder or {}, noisier or {}
    ends = [name for link in links for name in (link.leader, link.follower)]
    named = list(dict.fromkeys([*ends, *louder]))
    weights = _reference_weights(info, reference)
    _check(info, [*named, *noisier], links)
    rng = np.random.default_rng(rng)
    with quiet_mne:
        forward, gain = _forward(info, named, n_sources, rng)
        forward = mne.pick_channels_forward(forward, info.ch_names)
        referenced = np.eye(n_channels, len(gain)) - weights
        info["bads"] = [n for n, row in zip(info.ch_names, referenced) if not row.any()]
        events = np.c_[np.arange(n_epochs) * int(sfreq), [[0, 1]] * n_epochs]
        # The background comes to 10 µV.
        gain *= 1e-5 / np.sqrt(np.mean(gain[:, len(named) :] ** 2) * n_sources)
        groups, epochs = np.repeat(_GROUPS, n_per_group), []
        for group in groups:
            sources = _sources(
                named, links, group, (gain.shape[1], n_epochs, sfreq), rng
            )
            sources[: len(named)] *= strength
            spread = np.full(len(gain), 1e-5 * noise)
            if group == "patient":
                sources[: len(named)] *= np.reshape(
                    [louder.get(n, 1) for n in named], (-1, 1, 1)
                )
                spread[:n_channels] *= [noisier.get(name, 1) for name in info.ch_names]
            mixed = np.tensordot(gain.astype(np.float32), sources.view(np.float32), 1)
            data = np.fft.irfft(mixed.astype(float).view(complex), int(sfreq))
            data += spread[:, None, None] * rng.standard_normal(data.shape)
            epochs.append(
                mne.EpochsArray(referenced @ data.swapaxes(0, 1), info, events)
            )
    return HeadSimulation(
        epochs=epochs,
        covariates=pd.DataFrame({"group": groups}),
        forward=forward,
        links=list(links),
        sources={name: index for index, name in enumerate(named)},
        topographies=dict(zip(named, (referenced @ gain).T)),
    )


def _check(info: mne.Info, names: list[str], links: Sequence[Link]) -> None:
    if unknown := [name for name in names if name not in info.ch_names]:
        raise ValueError(
            f"{listing(unknown)} are not on this cap. Use {listing(info.ch_names, 64)}."
        )
    led: dict[str, set[str]] = {group: set() for group in _GROUPS}
    for link in links:
        if link.group not in (*_GROUPS, "both") or not 0 <= link.coherence <= 1:
            raise ValueError(f"{link} needs a coherence in [0, 1] and a known group.")
        for seen in (led[group] for group in _GROUPS if link.group in (group, "both")):
            seen.add(link.leader)
            if link.follower in seen:
                raise ValueError(
                    f"{link.follower!r} can follow one source only, and that link must "
                    "come before those in which it leads."
                )
            seen.add(link.follower)


def _reference_weights(
    info: mne.Info, reference: str | Sequence[str] | None
) -> np.ndarray:
    """Return the reference as a mix of the channels and then the two mastoids."""
    names = [*info.ch_names, *_MASTOIDS]
    if reference is None:
        return np.zeros(len(names))
    if isinstance(reference, str):
        known = {"average": info.ch_names, "mastoids": list(_MASTOIDS)}
        reference = known.get(reference, [reference])
    if not reference or not set(reference) <= set(names):
        raise ValueError(
            "reference must be 'average', 'mastoids', None or channels; got "
            f"{reference!r}."
        )
    return np.isin(names, list(reference)) / len(set(reference))


def _forward(
    info: mne.Info, named: list[str], n_sources: int, rng: np.random.Generator
) -> tuple[mne.Forward, np.ndarray]:
    """Return the solution, and the gain (n_channels + 2, n_named + n_sources)."""
    places = {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}
    points = np.array(list(places.values()))
    fit = np.linalg.lstsq(
        np.c_[2 * points, np.ones(len(points))], (points**2).sum(axis=1)
    )[0]
    center, radius = fit[:3], np.sqrt(fit[3] + fit[:3] @ fit[:3])
    places |= {
        n: center + radius * np.array(v) / np.linalg.norm(v)
        for n, v in _MASTOIDS.items()
    }
    wired = mne.create_info(list(places), info["sfreq"], "eeg")
    wired.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    outward, turned = rng.standard_normal((2, n_sources, 3))
    outward[:, 2] = abs(outward[:, 2]) - 0.3
    under = np.reshape([places[name] - center for name in named], (-1, 3))
    outward, turned = (np.vstack([under, radial]) for radial in (outward, turned))
    outward, turned = (
        v / np.linalg.norm(v, axis=1, keepdims=True) for v in (outward, turned)
    )
    depths = np.r_[[_DEPTH] * len(named), rng.uniform(0.5, 0.8, n_sources)]
    positions = {"rr": center + radius * depths[:, None] * outward, "nn": turned}
    space = mne.setup_volume_source_space(pos=positions)
    sphere = mne.make_sphere_model(center, radius)
    forward = mne.make_forward_solution(wired, None, space, sphere)
    free = forward["sol"]["data"].reshape(len(places), -1, 3)
    return forward, np.einsum("csx,sx->cs", free, turned)


def _sources(
    named: list[str],
    links: Sequence[Link],
    group: str,
    size: tuple[int, int, float],
    rng: np.random.Generator,
) -> np.ndarray:
    """Return one subject's Fourier coefficients, (n_sources, n_epochs, n_bins)."""
    n_sources, n_epochs, sfreq = size
    hertz = np.arange(sfreq // 2 + 1)
    shape = (n_sources, n_epochs, 2 * len(hertz))
    waves = rng.standard_normal(shape, np.float32).view(np.complex64)
    in_band = (hertz >= _BAND[0]) & (hertz <= _BAND[1])
    for link in links:
        if link.group in (group, "both"):
            first, second = (
                waves[named.index(n)] for n in (link.leader, link.follower)
            )
            turn = link.coherence * np.exp(-1j * np.radians(link.phase))
            uncoupled = np.sqrt(1 - link.coherence**2) * second[:, in_band]
            second[:, in_band] = uncoupled + turn * first[:, in_band]
    alpha = rng.uniform(0, 0.5, (n_sources, 1))
    alpha[: len(named)] = 0.5
    peak = np.exp(-(((hertz - rng.normal(10, 0.5)) / 1.5) ** 2) / 2)
    power = (1 / np.maximum(hertz, 1) + alpha * peak) * (hertz > 0)
    amplitudes = np.sqrt(power / power.sum(axis=1, keepdims=True)) * sfreq / 2
    return waves * (amplitudes * rng.lognormal(0, 0.3, (n_sources, 1)))[:, None].astype(
        np.float32
    )
