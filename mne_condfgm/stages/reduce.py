"""Read the signals once, check them, and keep only their basis coefficients."""

from dataclasses import dataclass, replace

import numpy as np

from ..functional.basis import Basis, Fourier, Splines
from ..functional.rank import NullSpaces, RankScan
from ..functional.smoothing import Moments, choose_roughness, variance_kept
from ..inputs.signals.signals import Signals
from ..messages import listing, note, warn
from ..method import Method

Band = tuple[float | None, float | None]
_PAPER_ROUGHNESS = 3e-8
_MOST_FREQUENCIES = 40


@dataclass(frozen=True)
class Smoothing:
    """How the curves were smoothed.

    Attributes
    ----------
    basis : Fourier | Splines
    window : tuple of float
        Start and duration in seconds.
    roughness : float
    variance_kept : float
    """

    basis: Basis
    window: tuple[float, float]
    roughness: float
    variance_kept: float

    def functions(self, times: np.ndarray) -> np.ndarray:
        """Evaluate the basis at times in seconds, shape (n_times, n_basis)."""
        return self.basis.evaluate((times - self.window[0]) / self.window[1])


@dataclass(frozen=True)
class Reading:
    """What is left of the signals.

    Attributes
    ----------
    coef : ndarray, shape (len(rows), n_nodes, n_basis)
    rows : ndarray of int
        The observations that were kept.
    is_live : ndarray of bool
        Which of those that were asked for they are.
    nulls : NullSpaces
    smoothing : Smoothing | None
        None for scores.
    """

    coef: np.ndarray
    rows: np.ndarray
    is_live: np.ndarray
    nulls: NullSpaces
    smoothing: Smoothing | None


def widest_basis(signals: Signals, band: Band, method: Method) -> Basis | None:
    """Return the basis that the settings allow, before any data are read."""
    if signals.window is None:
        return None
    n_times = signals.n_times
    if band != (None, None):
        if method.basis != "fourier":
            raise ValueError(
                "fmin and fmax need basis='fourier'. With B-splines, filter the data "
                "first and leave them out."
            )
        return Fourier(_band_harmonics(band, signals.window[1], n_times))
    size = method.n_basis
    if size is None and method.basis == "fourier" and signals.is_regular:
        size = n_times - 1 + n_times % 2
    elif size is None:
        size = max(min(n_times // 2, 31) | 1, 5)
    if n_times < max(size, 3):
        raise ValueError(
            f"{n_times} time points are too few for {max(size, 3)} basis functions. "
            "Use longer epochs, or a smaller n_basis in Method."
        )
    return (
        Splines(size)
        if method.basis == "bspline"
        else Fourier(tuple(range(size // 2 + 1)))
    )


def most_functions(basis: Basis, signals: Signals, method: Method) -> int:
    """Return how many functions of ``basis`` :func:`read_signals` keeps at most."""
    if method.n_basis is None and isinstance(basis, Fourier) and signals.is_regular:
        wanted = max(method.max_components, int(method.n_components))
        return min(basis.size, 2 * max(_MOST_FREQUENCIES, wanted))
    return basis.size


def read_signals(
    signals: Signals,
    rows: np.ndarray,
    groups: np.ndarray,
    basis: Basis | None,
    band: Band,
    method: Method,
) -> Reading:
    """Reduce the observations ``rows``, a block at a time."""
    if isinstance(basis, Fourier):
        most = most_functions(basis, signals, method)
        if most < basis.size:
            basis = _strongest_frequencies(signals, rows, basis, most // 2)
    scan = RankScan(groups, len(signals.names))
    # One array from the start: many small ones would leave the heap too large.
    coef = np.empty(
        (len(rows), len(signals.names), basis.size if basis else signals.n_times)
    )
    parts, ranges, start = [], [], 0
    for curves, points in signals.read(rows):
        scan.add(curves)
        own = coef[start : (start := start + len(curves))]
        if basis is None:
            own[:] = curves
        else:
            ranges.append(np.ptp(curves, axis=2))
            part = Moments.of(curves, basis.evaluate(points))
            own[:] = part.products
            parts.append(replace(part, products=own))
    if basis is None or signals.window is None:
        _refuse_flat(np.ptp(coef, axis=0).max(axis=1), signals.names, "")
        _refuse_copies(scan.pooled, signals.names)
        return Reading(coef, rows, np.ones(len(rows), bool), scan.null_spaces(), None)
    is_live = _live_epochs(np.concatenate(ranges), rows, signals)
    _refuse_copies(scan.pooled, signals.names)
    penalty = basis.roughness(method.roughness_order)
    roughness = method.roughness
    if roughness is None:
        roughness = _PAPER_ROUGHNESS if band == (None, None) else 0.0
    # Uneven times can leave gaps that only a penalty bridges.
    if isinstance(roughness, str) or (
        method.n_basis is None and not signals.is_regular and not roughness
    ):
        roughness = choose_roughness(parts, penalty)
    smoothing = Smoothing(basis, signals.window, roughness, variance_kept(parts, basis))
    _report(smoothing, band)
    for part in parts:
        part.products[:] = part.smooth(roughness * penalty)
    coef = coef if is_live.all() else coef[is_live]
    return Reading(coef, rows[is_live], is_live, scan.null_spaces(), smoothing)


def _band_harmonics(band: Band, duration: float, n_times: int) -> tuple[int, ...]:
    nyquist = n_times / duration / 2
    fmin, fmax = band[0] or 0.0, nyquist if band[1] is None else band[1]
    fmax = nyquist if fmax == np.inf else fmax
    if max(fmin, fmax) > nyquist * (1 + 1e-9):
        raise ValueError(
            f"The band fmin={band[0]}, fmax={band[1]} reaches above the Nyquist "
            f"frequency, {nyquist:g} Hz. Lower it."
        )
    if not 0 <= fmin < fmax:
        raise ValueError(
            f"The band needs 0 ≤ fmin < fmax, got {band[0]} and {band[1]}."
        )
    low, high = fmin * duration - 1e-6, fmax * duration + 1e-6
    harmonics = tuple(h for h in range((n_times + 1) // 2) if low <= h <= high)
    if high - low < 1 or not harmonics:
        raise ValueError(
            f"The band fmin={fmin:g} to fmax={fmax:g} Hz is narrower than the "
            f"{1 / duration:g} Hz that epochs of {duration:g} s resolve. Widen it, or "
            f"use epochs of at least {1 / (fmax - fmin):g} s."
        )
    return harmonics


def _strongest_frequencies(
    signals: Signals, rows: np.ndarray, basis: Fourier, count: int
) -> Fourier:
    harmonics = np.array(basis.harmonics)
    total = np.zeros((len(signals.names), len(harmonics)), complex)
    power = np.zeros(total.shape)
    for curves, _ in signals.read(rows):
        spectra = np.fft.rfft(curves)[..., harmonics]
        total += spectra.sum(axis=0)
        power += (spectra.real**2 + spectra.imag**2).sum(axis=0)
    varying = power - abs(total) ** 2 / len(rows)
    # A channel that never varies leaves rounding error, which must get no say.
    power = np.where(varying > 1e-10 * power, varying, 0.0)
    shares = (power / np.maximum(power.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0)
    return Fourier(tuple(sorted(harmonics[np.argsort(-shares)[:count]].tolist())))


def _live_epochs(ranges: np.ndarray, rows: np.ndarray, signals: Signals) -> np.ndarray:
    """Refuse flat channels, and return which epochs are not flat throughout."""
    _refuse_flat(ranges.max(axis=0), signals.names, "")
    items = signals.layout.items[rows]
    for item in np.unique(items):
        own = ranges[items == item].max(axis=0)
        _refuse_flat(own, signals.names, f" in recording {item}")
    heights = ranges.max(axis=1)
    is_live = heights > 1e-10 * np.median(heights)
    if not is_live.all():
        flat = ", ".join(signals.layout.describe(row) for row in rows[~is_live][:10])
        warn(
            f"Leaving out {np.sum(~is_live)} epochs that are flat on every channel: "
            f"{flat}. Drop them beforehand, for example with flat= in mne.Epochs."
        )
    return is_live


def _refuse_flat(ranges: np.ndarray, names: list[str], where: str) -> None:
    is_flat = ranges <= 1e-10 * np.median(ranges)
    if is_flat.any():
        raise ValueError(
            f"Channels {listing(np.array(names)[is_flat])} are flat{where}. Add them "
            "to info['bads'], or leave them out."
        )


def _refuse_copies(covariance: np.ndarray, names: list[str]) -> None:
    scale = np.sqrt(np.diag(covariance))
    for j, k in np.argwhere(
        np.triu(abs(covariance) > (1 - 1e-10) * np.outer(scale, scale), 1)
    ):
        raise ValueError(
            f"Channels {names[j]!r} and {names[k]!r} are identical, up to a factor. "
            "Add one of them to info['bads'], or leave it out."
        )


def _report(smoothing: Smoothing, band: Band) -> None:
    basis, kept = smoothing.basis, smoothing.variance_kept
    what = f"{basis.size} B-splines"
    if isinstance(basis, Fourier):
        low, high = np.array(basis.harmonics)[[0, -1]] / smoothing.window[1]
        what = f"{basis.size} Fourier functions from {low:.3g} to {high:.3g} Hz"
    message = f"Smoothing on {what} keeps {kept:.1%} of the variance."
    note(message)
    if band == (None, None) and kept < 0.5:
        warn(
            f"{message} Give fmin and fmax for the band of interest, or raise n_basis."
        )
    elif kept < 0.001:
        warn(f"{message} Check that filtering has not removed the band fmin to fmax.")
