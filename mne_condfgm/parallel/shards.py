"""Arrays whose rows stay, in runs of whole subjects, where tasks made them.

A ``dask.array`` cannot promise that: its chunks are runs of consecutive rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from dask.delayed import Delayed

from ..functional.centering import rows_by_label
from .runner import Runner
from .tasks import task

# A pass over a study has about so many tasks: each costs the scheduler a millisecond.
USUAL_TASKS = 64


@dataclass(frozen=True)
class Shards:
    """An array that is split along its first axis.

    Attributes
    ----------
    arrays : list of Delayed
    rows : list of ndarray of int
        The rows of the whole array that each shard holds, in rising order.
    """

    arrays: list[Delayed]
    rows: list[np.ndarray]

    @classmethod
    def whole(cls, array: Delayed, n_rows: int) -> "Shards":
        """Wrap an array that is in one piece."""
        return cls(arrays=[array], rows=[np.arange(n_rows)])

    def __len__(self) -> int:
        return sum(map(len, self.rows))

    def map(self, function: Callable, *values: Delayed, **constants: Any) -> "Shards":
        """Call ``function(shard, *values, **constants)`` on every shard."""
        arrays = [task(function, shard, *values, **constants) for shard in self.arrays]
        return Shards(arrays=arrays, rows=self.rows)

    def sum(self, function: Callable, **constants: Any) -> Delayed:
        """Add up ``function(shard, **constants)``."""
        return task(total, *self.map(function, **constants).arrays)

    def on_rows(
        self, rows: np.ndarray, function: Callable, *values: Delayed, **constants: Any
    ) -> Delayed:
        """Call ``function(array[rows], *values, **constants)`` in one task."""
        runs = rows_by_label(self.owners[rows])
        owners = [self.owners[rows[run[0]]] for run in runs]
        return task(
            _on_pieces,
            *(self.arrays[i] for i in owners),
            *values,
            call=partial(function, **constants),
            indices=[
                np.searchsorted(self.rows[i], rows[r]) for i, r in zip(owners, runs)
            ],
            axis=0,
            order=order_of(runs),
        )

    def on_columns(
        self, columns: np.ndarray, function: Callable, *values: Any, **constants: Any
    ) -> Delayed:
        """Call ``function(array[..., columns], *values, **constants)`` in one task."""
        return task(
            _on_pieces,
            *self.arrays,
            *values,
            call=partial(function, **constants),
            indices=[columns] * len(self.arrays),
            axis=-1,
            order=self._order,
        )

    def split(self, rows: np.ndarray, size: int) -> list[np.ndarray]:
        """Split rows into pieces of about ``size``, each from few shards."""
        pieces = [
            piece
            for run in rows_by_label(self.owners[rows])
            for piece in np.array_split(rows[run], len(run) // size + 1)
        ]
        runs = runs_of(np.array(list(map(len, pieces))), len(rows) // size + 1)
        return [np.concatenate([pieces[i] for i in run]) for run in runs]

    def sample(self, rows: np.ndarray) -> Delayed:
        """Bring some rows together; only they travel."""
        runs = rows_by_label(self.owners[rows])
        pieces = [self.on_rows(rows[run], np.asarray) for run in runs]
        return task(joined, *pieces, order=order_of(runs))

    def together(self) -> Delayed:
        """Bring all rows together."""
        if len(self.arrays) == 1:
            return self.arrays[0]
        return task(joined, *self.arrays, order=self._order)

    def persist(self, runner: Runner, label: str = "") -> "Shards":
        """Compute the shards once, and hold them."""
        return Shards(arrays=runner.persist(self.arrays, label), rows=self.rows)

    @cached_property
    def owners(self) -> np.ndarray:
        """The shard of each row."""
        owners = np.empty(len(self), int)
        for index, rows in enumerate(self.rows):
            owners[rows] = index
        return owners

    @cached_property
    def _order(self) -> np.ndarray | None:
        return order_of(self.rows)


def order_of(rows: list[np.ndarray]) -> np.ndarray | None:
    """Return what sorts pieces that hold these rows; None if they are in order."""
    every = np.concatenate(rows)
    return np.argsort(every) if (np.diff(every) < 0).any() else None


def joined(*pieces: np.ndarray, order: np.ndarray | None) -> np.ndarray:
    """Stack pieces, and sort their rows by :func:`order_of`."""
    if order is None:
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
    array = np.empty((len(order), *pieces[0].shape[1:]), np.result_type(*pieces))
    ends = np.cumsum([len(piece) for piece in pieces])
    for piece, places in zip(pieces, np.split(np.argsort(order), ends)):
        array[places] = piece  # Stacking first would copy twice.
    return array


def total(*sums: np.ndarray) -> np.ndarray:
    """Add up what tasks found, in their order, which no scheduler can change."""
    return reduce(np.add, sums)


def runs_of(costs: np.ndarray, count: int) -> list[np.ndarray]:
    """Split items into at most ``count`` runs of about the same cost."""
    middles = (np.cumsum(costs) - costs / 2) / costs.sum()
    return rows_by_label((middles * count).astype(int))


def _on_pieces(
    *values: Any, call: Callable, indices: list, axis: int, order: np.ndarray | None
) -> Any:
    """Join some rows or columns of the leading values, and pass on the other values."""
    pieces = [shard.take(places, axis) for shard, places in zip(values, indices)]
    return call(joined(*pieces, order=order), *values[len(indices) :])
