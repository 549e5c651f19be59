"""The stages that represent a study and select its edges, as dask tasks."""

from dataclasses import dataclass

import numpy as np

from ..functional.basis import Fourier
from ..functional.projection import Projection, fit_projection, node_covariances
from ..graphs import Blocks
from ..messages import listing, warn
from ..method import Method
from ..parallel.runner import Runner, Shared
from ..regression.node import Model, select_node
from ..regression.selection import Search, Selection
from .prepare import prepare
from .study import Study

# When the structure is chosen, full blocks get this many components at most ...
MOST_FULL_COMPONENTS = 10
# ... and this many nodes try each structure.
_N_PROBES = 20


@dataclass(frozen=True)
class Pooled:
    """The model without covariates: it cannot know the labels that are permuted.

    Attributes
    ----------
    projection : Projection
    model : Shared
    selections : dict of int to Selection
    """

    projection: Projection
    model: Shared
    selections: dict[int, Selection]


class Pipeline:
    """One study under one method.

    Parameters
    ----------
    study : Study
    method : Method
    allowed : ndarray of bool, shape (n_nodes, n_nodes)
    regressed : ndarray of bool, shape (n_nodes,)
    runner : Runner
    seed : int
    """

    def __init__(
        self,
        study: Study,
        method: Method,
        allowed: np.ndarray,
        regressed: np.ndarray,
        runner: Runner,
        seed: int,
    ) -> None:
        self.study, self.method, self.runner, self.seed = study, method, runner, seed
        self.allowed, self.regressed = allowed, regressed
        self.tested = allowed & (regressed | regressed[:, None])
        coef = prepare(study, method, np.random.default_rng([seed, 0]))
        self._covariances = node_covariances(coef)
        self._coef = runner.send(coef)
        self._basis = study.smoothing.basis if study.smoothing else None

    def under(self, method: Method) -> "Pipeline":
        """Return the same study under other settings."""
        if method == self.method:
            return self
        return Pipeline(
            self.study, method, self.allowed, self.regressed, self.runner, self.seed
        )

    def project(self, structure: str) -> Projection:
        """Return the components for a block structure."""
        is_capped = structure == "full" and self.method.structure == "auto"
        return fit_projection(
            self._covariances,
            len(self.study.coef),
            self._basis,
            self.method,
            structure,
            MOST_FULL_COMPONENTS if is_capped else None,
        )

    def model(
        self, projection: Projection, pooled: bool = False, with_gram: bool = True
    ) -> Shared:
        """Build the regressions, with or without the covariates."""
        covariates = self.study.design.matrix[:, : 1 if pooled else None]
        return self.runner.share(
            Model.build, [self._coef], covariates, projection, with_gram
        )

    def select(
        self, model: Shared, nodes: np.ndarray, label: str, pooled: bool = False
    ) -> dict[int, Selection]:
        """Run the cross-validated group lasso of each of ``nodes``."""
        design = self.study.design
        strata = np.zeros_like(design.strata) if pooled else design.strata
        rng = np.random.default_rng([self.seed, 1])
        search = self.runner.send(Search.draw(self.method, design.groups, strata, rng))
        calls = [(int(node), self.allowed[node]) for node in nodes]
        selections = self.runner.map(label, select_node, [model, search], calls)
        self.runner.release(search)
        stalled = [
            self.study.names[node]
            for node, selection in zip(nodes, selections)
            if not selection.violation <= self.method.tol
        ]
        if stalled:
            warn(
                f"The solver did not converge for channels {listing(stalled)}, so "
                "their edges may be wrong. Raise max_iter or lambda_min in Method."
            )
        return dict(zip(nodes.tolist(), selections))

    def choose_structure(self) -> Pooled:
        """Fit some nodes under each structure; keep the one that predicts best."""
        structures = [self.method.structure]
        if self.method.structure == "auto":
            structures = ["diagonal", "full"]
            if isinstance(self._basis, Fourier):
                structures.insert(0, "frequency")
        probes = self._probes()
        best, best_share = None, -np.inf
        for structure in structures:
            projection = self.project(structure)
            model = self.model(projection, pooled=True)
            selections = self.select(model, probes, f"Trying {structure} blocks", True)
            # The share of each curve's variance: comparable across representations.
            share = sum(
                projection.explained[node] @ (1 - selection.unexplained)
                for node, selection in selections.items()
            )
            candidate = Pooled(projection, model, selections)
            if best is None or share > best_share + 1e-9:
                best, best_share, candidate = candidate, share, best
            if candidate is not None:
                self.runner.release(candidate.model)
        assert best is not None
        return best

    def _probes(self) -> np.ndarray:
        """Spread nodes by spectral shape, which neither order nor units change."""
        spectra = np.einsum("prr->pr", self._covariances)
        order = np.argsort(spectra.max(axis=1) / spectra.sum(axis=1), kind="stable")
        return np.unique(order[np.linspace(0, len(order) - 1, _N_PROBES).astype(int)])

    def pooled_graph(self, pooled: Pooled) -> np.ndarray:
        """Fit the nodes that are left, and return the pooled graph."""
        rest = np.setdiff1d(np.arange(len(self.allowed)), list(pooled.selections))
        selections = dict(pooled.selections)
        if len(rest):
            selections |= self.select(pooled.model, rest, "Pooled regressions", True)
        selected = self.neighbors(selections)[0]
        return selected | selected.T

    def neighbors(self, selections: dict[int, Selection]) -> np.ndarray:
        """Stack the supports, shape (1 + n_terms, n_nodes, n_nodes)."""
        empty = np.zeros_like(next(iter(selections.values())).support)
        rows = [
            selections[node].support if node in selections else empty
            for node in range(len(self.allowed))
        ]
        return np.stack(rows, axis=1)

    def selected_blocks(self, selections: dict[int, Selection]) -> Blocks:
        """Return the paper's estimate: group-lasso blocks above their thresholds."""
        pairs, values, floors = [], [], []
        for node, selection in selections.items():
            terms, nodes = np.nonzero(selection.support)
            predictors, slots = np.unique(nodes, return_inverse=True)
            n_columns = len(selection.support)
            blocks = np.zeros((len(predictors), n_columns, *selection.blocks.shape[1:]))
            blocks[slots, terms] = selection.blocks
            floor = np.zeros((len(predictors), n_columns, n_columns))
            floor[:, 0, 0] = selection.threshold**2
            pairs.append(np.column_stack([np.full_like(predictors, node), predictors]))
            values.append(blocks)
            floors.append(floor)
        return Blocks(
            np.concatenate(pairs),
            np.concatenate(values),
            np.concatenate(floors),
            self.regressed,
            self.method.rule,
        )
