"""Refuse a problem that cannot fit in memory, before anything is read."""

from ..method import Method

_BYTES = 8
_COPIES = 6  # Of the coefficients: read, centred, projected, and the test's views.


def check_size(
    shape: tuple[int, int, int],
    n_terms: int,
    method: Method,
    most_full: int,
    memory: tuple[int, int, int],
) -> None:
    """Compare an estimate of the peak with the memory at hand.

    Parameters
    ----------
    shape : tuple of int
        (n_observations, n_nodes, n_basis).
    n_terms : int
    method : Method
    most_full : int
        The most components of a full block when the structure is chosen.
    memory : tuple of int
        Bytes in this process, bytes of a worker, and the threads of that worker.
    """
    n_rows, n_nodes, n_basis = shape
    wanted = method.n_components
    size = min(n_basis, wanted if isinstance(wanted, int) else method.max_components)
    in_full = size
    if method.structure == "auto" and not isinstance(wanted, int):
        in_full = min(size, most_full)
    per_pair = {"diagonal": size, "frequency": 2 * size, "full": in_full**2}
    per_pair["auto"] = max(per_pair.values())
    here, there, n_threads = memory
    gram = (n_nodes * (1 + n_terms)) ** 2 * per_pair[method.structure]
    grams = gram * (2 * n_threads if method.projection == "target" else 2)
    if method.solver == "admm":
        grams += 4 * gram * n_threads
    data = _COPIES * n_rows * n_nodes * n_basis
    for needed, limit in ((data, here), (data + grams, there)):
        if needed * _BYTES > limit:
            raise MemoryError(
                f"This fit needs about {needed * _BYTES / 1e9:,.1f} GB of memory and "
                f"{limit / 1e9:,.1f} GB is there: it has {n_rows} observations, "
                f"{n_nodes} channels, {n_terms} terms, {n_basis} basis functions and "
                f"up to {size} components. Reduce the channels (picks, regions), the "
                "band, n_components or the covariates."
            )
