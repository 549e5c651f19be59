"""Arrays whose rows stay, in runs of whole subjects, where tasks made them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..functional.centering import rows_by_label
from ..parallel import Runner, Step

# A pass over a study has about so many tasks: each costs the scheduler a millisecond.
USUAL_TASKS = 64


@dataclass(frozen=True)
class Shards:
    """An array that is split along its first axis.

    Attributes
    ----------
    steps : list of Step
        Each one's value is a shard.
    rows : list of ndarray of int
        The rows of the whole array that each shard holds, in rising order.
    """

    steps: list[Step]
    rows: list[np.ndarray]

    @classmethod
    def whole(cls, step: Step, n_rows: int) -> "Shards":
        """Wrap an array that is in one piece."""
        return cls([step], [np.arange(n_rows)])

    def __len__(self) -> int:
        return sum(map(len, self.rows))

    def each(self, function: Callable, *arguments: Any) -> list[Step]:
        """Call ``function(shard, *arguments)`` on every shard."""
        return [Step(function, step, *arguments) for step in self.steps]

    def on_rows(self, rows: np.ndarray, function: Callable, *arguments: Any) -> Step:
        """Call ``function(array[rows], *arguments)`` in one task."""
        return Step(
            _on_rows, *self._find(rows), function, *arguments, name=function.__name__
        )

    def on_columns(self, columns: Any, function: Callable, *arguments: Any) -> Step:
        """Call ``function(array[..., columns], *arguments)`` in one task."""
        known = self.steps, self._order, columns
        return Step(_on_columns, *known, function, *arguments, name=function.__name__)

    def split(self, rows: np.ndarray, size: int) -> list[np.ndarray]:
        """Split rows into parts of about ``size``, each from few shards."""
        pieces = [
            piece
            for run in rows_by_label(self.owners[rows])
            for piece in np.array_split(rows[run], len(run) // size + 1)
        ]
        runs = runs_of(np.array(list(map(len, pieces))), len(rows) // size + 1)
        return [np.concatenate([pieces[i] for i in run]) for run in runs]

    def sample(self, rows: np.ndarray) -> Step:
        """Bring some rows together; only they travel."""
        steps, places, order = self._find(rows)
        parts = [Step(_take, *each) for each in zip(steps, places)]
        return Step(joined, parts, order)

    def together(self) -> Step:
        """Bring all rows together."""
        if len(self.steps) == 1:
            return self.steps[0]
        return Step(joined, self.steps, self._order)

    def fetch(self, runner: Runner, label: str = "") -> np.ndarray:
        """Return the whole array."""
        array = np.empty(0)
        for index, shard in runner.stream(label, self.steps):
            if not len(array):
                array = np.empty((len(self), *shard.shape[1:]), shard.dtype)
            array[self.rows[index]] = shard
        return array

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

    def _find(self, rows: np.ndarray) -> tuple[list[Step], tuple, np.ndarray | None]:
        runs = rows_by_label(self.owners[rows])
        owners = [self.owners[rows[run[0]]] for run in runs]
        places = (np.searchsorted(self.rows[i], rows[r]) for i, r in zip(owners, runs))
        return [self.steps[i] for i in owners], tuple(places), order_of(runs)


def order_of(rows: list[np.ndarray]) -> np.ndarray | None:
    """Return what sorts parts that hold these rows; None if they are in order."""
    every = np.concatenate(rows)
    return np.argsort(every) if (np.diff(every) < 0).any() else None


def joined(parts: list[np.ndarray], order: np.ndarray | None) -> np.ndarray:
    """Stack parts, and sort their rows by :func:`order_of`."""
    array = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return array if order is None else array[order]


def total(parts: list[np.ndarray]) -> np.ndarray:
    """Add up what tasks found, in their order, which no scheduler can change."""
    return reduce(np.add, parts)


def runs_of(costs: np.ndarray, count: int) -> list[np.ndarray]:
    """Split items into at most ``count`` runs of about the same cost."""
    middles = (np.cumsum(costs) - costs / 2) / costs.sum()
    return rows_by_label((middles * count).astype(int))


def _take(shard: np.ndarray, places: np.ndarray) -> np.ndarray:
    return shard[places]


def _on_rows(
    shards: list, places: tuple, order: Any, function: Callable, *arguments: Any
) -> Any:
    return function(joined(list(map(_take, shards, places)), order), *arguments)


def _on_columns(
    shards: list, order: Any, columns: Any, function: Callable, *arguments: Any
) -> Any:
    return function(
        joined([one.take(columns, -1) for one in shards], order), *arguments
    )
