"""From the blocks of directed regressions to weighted, undirected graphs."""

from dataclasses import dataclass, replace

import numpy as np

# Sensors that correlate this much see one source; an echo is at most this strong.
_NEIGHBORS, _ECHO = 0.3, 0.5


def symmetrize(selected: np.ndarray, regressed: np.ndarray, rule: str) -> np.ndarray:
    """Join directions (..., p, p); a node that was not regressed has no say."""
    either = selected | selected.swapaxes(-1, -2)
    if rule == "or":
        return either
    agrees = selected | ~regressed[:, None]
    return either & agrees & agrees.swapaxes(-1, -2)


def without_echoes(
    lead: np.ndarray, edges: np.ndarray, zero_lag: np.ndarray
) -> np.ndarray:
    """Give each lagged edge the direction of a stronger one that it merely echoes.

    Conditioning subtracts a sensor from its neighbours, so a lag between j and m shows
    again, weaker and reversed, between j and the neighbours of m. All arguments have
    shape (n_nodes, n_nodes); ``lead`` is above 0 where the row leads the column, and
    ``zero_lag`` is the real part of the partial coherency.
    """
    lead, pairs = lead.copy(), np.argwhere(np.triu(edges))
    settled = np.zeros_like(lead)
    covariance = np.linalg.pinv(np.eye(len(lead)) - zero_lag, hermitian=True)
    scale = np.sqrt(abs(np.diag(covariance)))
    is_near = covariance > _NEIGHBORS * np.outer(scale, scale)
    for j, k in pairs[np.argsort(-abs(lead[*pairs.T]), kind="stable")]:
        beside = np.r_[settled[j, is_near[k]], settled[is_near[j], k]]
        if _ECHO * abs(beside).max(initial=0) > abs(lead[j, k]):
            lead[j, k] = np.copysign(lead[j, k], beside[abs(beside).argmax()])
            lead[k, j] = -lead[j, k]
        settled[j, k], settled[k, j] = lead[j, k], lead[k, j]
    return lead


@dataclass(frozen=True)
class Blocks:
    """The non-zero coefficient blocks of all regressions.

    Attributes
    ----------
    pairs : ndarray of int, shape (n_directed, 2)
        Target and predictor.
    values : ndarray, shape (n_directed, 1 + n_terms, n_components, n_components)
    floors : ndarray, shape (n_directed, 1 + n_terms, 1 + n_terms)
        Away from the reference, a block is an edge at covariates ``x`` when its
        squared norm exceeds ``x @ floor @ x``.
    regressed : ndarray of bool, shape (n_nodes,)
    rule : {"or", "and"}
    """

    pairs: np.ndarray
    values: np.ndarray
    floors: np.ndarray
    regressed: np.ndarray
    rule: str

    def norms(self, x: np.ndarray) -> np.ndarray:
        """Return ‖Σ x_c B_c‖ of each direction, shape (n_nodes, n_nodes)."""
        blocks = np.einsum("c,dcab->dab", x, self.values)
        return self._square(np.sqrt(np.einsum("dab,dab->d", blocks, blocks)))

    def strength(self, x: np.ndarray) -> np.ndarray:
        """Return the graph at covariates ``x``: mean norms, 0 without an edge."""
        norms = self.norms(x)
        floors = self._square(np.einsum("c,dce,e->d", x, self.floors, x))
        return self._mean(norms, norms**2 > floors * x[1:].any())

    def point(self, *terms: int) -> np.ndarray:
        """Return the ``x`` that is 1 at the given columns; column 0 is the constant."""
        return np.isin(np.arange(self.values.shape[1]), terms).astype(float)

    def change(self, term: int) -> "Change":
        """Describe the differential graph of a column of the design."""
        sizes = self.norms(self.point(term))
        selected = sizes > 0
        before, after = self.norms(self.point(0)), self.norms(self.point(0, term))
        rates = np.divide(after, before, np.full_like(after, np.inf), where=before > 0)
        strength = self._mean(sizes, selected)
        rate = self._mean(np.maximum(rates, 1e-300), selected)
        both = selected & selected.T
        is_lost = (
            (strength > 0) & (rate < 1) & (self.strength(self.point(0, term)) == 0)
        )
        words = ["gained", "lost", "weakened"]
        return Change(
            strength=strength,
            rate=rate,
            labels=np.select(
                [np.isinf(rate), is_lost, rate < 1], words, "strengthened"
            ),
            disagrees=both & ((rates > 1) != (rates.T > 1)),
        )

    def following(self, sizes: np.ndarray) -> "Blocks":
        """Scale each changed block so that it grows or shrinks as ``sizes`` do.

        ``sizes`` has shape (1 + n_terms, n_nodes, n_nodes): a coupling's strength at
        the reference, and then where each term is 1. Blocks that are in proportion
        to it already stay as they are. One that grows is an edge after the change.
        """
        values, floors = self.values.copy(), self.floors.copy()
        sizes = sizes[:, *self.pairs.T]
        before = np.linalg.norm(values[:, 0], axis=(1, 2))
        for term in range(1, values.shape[1]):
            changing = np.flatnonzero(values[:, term].any(axis=(1, 2)) & (before > 0))
            changed = values[changing, 0] + values[changing, term]
            after = np.linalg.norm(changed, axis=(1, 2))
            old, new = sizes[0, changing], sizes[term, changing]
            wanted = before[changing] + (before[changing] + after) * (new - old) / (
                new + old
            )
            factors = np.maximum(wanted, 0.01 * before[changing]) / after
            values[changing, term] = (
                changed * factors[:, None, None] - values[changing, 0]
            )
            x = self.point(0, term)
            grows = values[:, term].any(axis=(1, 2)) & (sizes[term] > sizes[0])
            squares = ((values[grows, 0] + values[grows, term]) ** 2).sum(axis=(1, 2))
            room = 0.5 * squares / (floors[grows] @ x @ x + 1e-300)
            floors[grows] *= np.minimum(room, 1)[:, None, None]
        return replace(self, values=values, floors=floors)

    def _square(self, values: np.ndarray) -> np.ndarray:
        matrix = np.zeros((len(self.regressed),) * 2)
        matrix[*self.pairs.T] = values
        return matrix

    def _mean(self, values: np.ndarray, selected: np.ndarray) -> np.ndarray:
        """Return the geometric mean over the selected directions of each edge."""
        logs = np.log(values, out=np.zeros_like(values), where=selected)
        counts = np.maximum(selected.astype(int) + selected.T, 1)
        edges = symmetrize(selected, self.regressed, self.rule)
        return np.where(edges, np.exp((logs + logs.T) / counts), 0.0)


@dataclass(frozen=True)
class Change:
    """One term's differential graph; all arrays have shape (n_nodes, n_nodes).

    Attributes
    ----------
    strength : ndarray
        The norm of the term's own block; 0 where there is no edge.
    rate : ndarray
        The paper's weight w; infinite for a gained edge.
    labels : ndarray of str
        A word such as "weakened"; "lost" if it is absent once the term is 1.
    disagrees : ndarray of bool
        One direction strengthens and the other weakens.
    """

    strength: np.ndarray
    rate: np.ndarray
    labels: np.ndarray
    disagrees: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        """log10 of the rate, clipped to ±2; 0 where there is no edge."""
        return np.where(self.strength > 0, np.log10(np.clip(self.rate, 0.01, 100)), 0.0)
