"""The chance that the test finds a change in one pair, from a pilot's own subjects."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import fdtri, ncfdtr
from scipy.stats import false_discovery_control

from .amounts import variance_sample
from .effects import phases
from .evidence import PRIOR_UNITS, VIEW_WEIGHTS, as_real, presence
from .flips import draw_flips
from .model import LinearModel
from .pvalues import most_rank

USUAL_POWER = 0.8


@dataclass(frozen=True)
class Pilot:
    """What a study tells of the noise in some of its pairs, for one term.

    Attributes
    ----------
    precision : ndarray, shape (n_pairs,)
        The noncentrality that an effect of 1 has in this study.
    levels : ndarray, shape (n_pairs,)
        The uncorrected p-value that each pair needs, if it alone changes.
    n_values : int
        1, or 2 if a coupling has a real and an imaginary part.
    n_units, n_spent : int
        The units that bear on the term, and the degrees of freedom of the model.
    smallest_p, alpha : float
    """

    precision: np.ndarray
    levels: np.ndarray
    n_values: int
    n_units: int
    n_spent: int
    smallest_p: float
    alpha: float

    def power(self, effect: float, growth: float = 1.0) -> float:
        """Return the mean over the pairs, in a study ``growth`` times as large."""
        freedom = growth * self.n_units - self.n_spent
        if freedom < 1 or (self.smallest_p / 2) ** growth * 2 > self.alpha:
            return 0.0  # No rearrangement of so few can reach alpha.
        sizes = self.n_values, freedom + PRIOR_UNITS
        critical = fdtri(*sizes, 1 - self.levels)
        shift = np.minimum(growth * self.precision * effect**2, 1e4)
        return float(np.mean(1 - np.nan_to_num(ncfdtr(*sizes, shift, critical))))

    def detectable(self) -> float:
        """Return the least effect that this study finds 80% of the time, or inf."""
        most = 100 / np.sqrt(np.median(self.precision) + 1e-300)
        if self.power(most) < USUAL_POWER:
            return np.inf
        return float(brentq(lambda e: self.power(e) - USUAL_POWER, 0, most, rtol=1e-4))


def make_pilot(
    model: LinearModel,
    column: int,
    couplings: np.ndarray,
    *,
    tested: np.ndarray,
    pair: int | None,
    n_bands: int,
    lagged_only: bool,
    alpha: float,
) -> Pilot:
    """Describe one ``pair``, or else a sample of the ``tested`` ones.

    ``couplings`` has shape (n_cells, 1 + n_parts, n_pairs), and ``tested`` (n_pairs,).
    """
    places = np.flatnonzero(tested)
    chosen = places[variance_sample(len(places))]
    own = couplings[:, :1, chosen if pair is None else np.r_[chosen, pair]]
    cells = as_real(own)[:, int(lagged_only) :].astype(float)
    (scheme,) = model.schemes([column])
    flips = draw_flips(scheme, cells.reshape(len(cells), -1), 0, 0, 0)
    values, weights = flips.values(cells), flips.weights[0].astype(float)
    weights /= np.linalg.norm(weights) + 1e-300
    gain = weights @ flips.values(model.matrix[:, column])
    squares = (values**2).sum(axis=0) - np.tensordot(weights, values, 1) ** 2
    freedom = max(scheme.freedom - 1, 1)
    prior = PRIOR_UNITS * np.median(squares, axis=1, keepdims=True) / freedom
    variances = (squares + prior) / (freedom + PRIOR_UNITS) + 1e-300
    shares = np.ones(variances.shape)
    if len(shares) == 2:  # The effect lies along the pair's mean phase.
        shares = as_real(phases(own, model.variances, False)[None, None])[0] ** 2

    # Coupled pairs share half of the error rate, as in the test itself.
    is_coupled = (
        false_discovery_control(presence(own, model.variances, lagged_only)) <= 0.05
    )
    shares_of_pairs = np.where(is_coupled, is_coupled.mean(), 1 - is_coupled.mean())
    n_tests = n_bands * len(places) * sum(VIEW_WEIGHTS[:2]) * np.ones(len(is_coupled))
    n_tests *= 2 * shares_of_pairs if 0 < is_coupled.mean() < 0.5 else 1
    # A lone edge also needs the overall p-value, which looks at several ranks.
    n_ranks = 1 + np.log2(most_rank(len(places)))
    kept = slice(None if pair is None else -1, None)
    return Pilot(
        precision=(gain**2 * shares / variances).sum(axis=0)[kept],
        levels=alpha / np.sqrt(n_ranks) / np.maximum(n_tests, 1)[kept],
        n_values=len(variances),
        n_units=len(weights),
        n_spent=len(weights) - scheme.freedom + 1,
        smallest_p=scheme.smallest_p,
        alpha=alpha,
    )
