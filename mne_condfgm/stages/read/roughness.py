"""Settle how rough the smoothed curves may be, and say what is kept of them."""

import numpy as np

from ...functional.basis import Basis, Fourier
from ...functional.smoothing import Moments, Smoothing, choose_roughness, variance_kept
from ...inputs.signals.curves import Signals
from ...messages import note, warn
from ...method import Method
from ..plan.basis import NO_BAND, Limits

_PAPER_ROUGHNESS = 3e-8


def choose_smoothing(
    moments: list[Moments], basis: Basis, band: Limits, signals: Signals, method: Method
) -> Smoothing:
    """Settle the roughness, from the sums of all curves."""
    assert signals.window is not None
    penalty, roughness = basis.roughness(method.roughness_order), method.roughness
    if roughness is None:
        roughness = _PAPER_ROUGHNESS if band == NO_BAND else 0.0
    # Uneven times can leave gaps that only a penalty bridges.
    if isinstance(roughness, str) or (
        method.n_basis is None and not signals.is_regular and not roughness
    ):
        roughness = choose_roughness(moments, penalty)
    smoothing = Smoothing(
        basis=basis,
        window=signals.window,
        roughness=roughness,
        variance_kept=variance_kept(moments, basis),
    )
    _report(smoothing, band)
    return smoothing


def _report(smoothing: Smoothing, band: Limits) -> None:
    basis, kept = smoothing.basis, smoothing.variance_kept
    what = f"{basis.size} B-splines"
    if isinstance(basis, Fourier):
        low, high = np.array(basis.harmonics)[[0, -1]] / smoothing.window[1]
        what = f"{basis.size} Fourier functions from {low:.3g} to {high:.3g} Hz"
    message = f"Smoothing on {what} keeps {kept:.1%} of the variance."
    note(message)
    if band == NO_BAND and kept < 0.5:
        warn(
            f"{message} Give fmin and fmax for the band of interest, or raise n_basis."
        )
    elif kept < 0.001:
        warn(f"{message} Check that filtering has not removed the band fmin to fmax.")
