"""Estimate a fit's memory, so that one too large is refused before any reading."""

import numpy as np

from ..inference.evidence import N_RESAMPLES
from .basis import most_functions
from .plan import Plan, Settings
from .reduce import condensed_rows
from .represent import MOST_FULL_COMPONENTS

_TASK_BYTES = 100_000_000  # The most that reading or permuting holds at a time.
_COMPILER_BYTES = 150_000_000  # What numba takes on a worker's first regression.


def memory_needs(plan: Plan, settings: Settings) -> tuple[int, int, int]:
    """Return the bytes for this process, for a worker, and for each thread."""
    method, signals, counts = (
        settings.method,
        plan.signals,
        np.bincount(plan.design.cells),
    )
    n_nodes, n_columns = len(signals.names), plan.design.matrix.shape[1]
    most_rows = 1 if settings.average else condensed_rows(plan, settings)
    n_rows = int(np.minimum(counts, most_rows or counts).sum())
    sizes = [
        most_functions(b, signals, method) if b else signals.n_times for b in plan.bases
    ]
    wanted = method.n_components
    size = min(max(sizes), wanted if isinstance(wanted, int) else method.max_components)
    in_full = size
    if method.structure == "auto" and not isinstance(wanted, int):
        in_full = min(size, MOST_FULL_COMPONENTS)
    per_pair = {"diagonal": size, "frequency": 2 * size, "full": in_full**2}
    per_pair["auto"] = max(per_pair.values())
    gram = 8 * (n_nodes * n_columns) ** 2 * per_pair[method.structure]
    # Each fold has a Gram matrix only where that is about as small as the rows.
    folds = min(
        method.n_folds * gram, method.n_folds * 4 * n_rows * n_nodes * size * n_columns
    )
    # Each band's coefficients, the prepared ones, and one band's on their way there.
    rows = 8 * n_rows * n_nodes * (2 * sum(sizes) + max(sizes))
    values = (
        len(sizes) * n_nodes**2 // 2 * 48 * len(counts) * (method.alpha is not None)
    )
    evidence = len(sizes) * n_nodes**2 // 2 * 6 * (method.n_permutations + N_RESAMPLES)
    there = rows + 2 * values + evidence * (method.alpha is not None)
    each = 2 * gram * (method.projection == "target") + 4 * gram * (
        method.solver == "admm"
    )
    task = min(_TASK_BYTES, 30 * len(plan.rows) * n_nodes * signals.n_times)
    there += len(sizes) * (2 * gram + folds) + _COMPILER_BYTES
    is_read_here = not all(source.on_disk for source in signals.sources)
    return values + is_read_here * 8 * n_rows * n_nodes * sum(sizes), there, each + task
