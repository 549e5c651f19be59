"""Where each observation came from, and what the data say about whose it is."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Origin:
    """One recording's epochs, and its own clues to an identity.

    Attributes
    ----------
    selection : ndarray of int
        The original numbers of the epochs that it still has.
    were_epochs : ndarray of bool
        Which original events were not ignored; some of those were rejected.
    metadata : DataFrame | None
    event_names : ndarray of str | None
        Each epoch's key in ``event_id``.
    path : str
        The file that it came from, if that is known.
    header_id : str
        ``info["subject_info"]["his_id"]``, if there is one.
    overlap_starts : ndarray | None
        Each epoch's start, in epoch lengths, if some epochs share samples.
    settings : dict of str to float
        What the header says about the preprocessing.
    date : float
        When it was recorded, in seconds; NaN if that is not known.
    """

    selection: np.ndarray
    were_epochs: np.ndarray
    metadata: pd.DataFrame | None = None
    event_names: np.ndarray | None = None
    path: str = ""
    header_id: str = ""
    overlap_starts: np.ndarray | None = None
    settings: dict[str, float] = field(default_factory=dict)
    date: float = np.nan

    @classmethod
    def plain(cls, n_rows: int) -> "Origin":
        """Return the origin of an array."""
        return cls(np.arange(n_rows), np.ones(n_rows, bool))


@dataclass(frozen=True)
class Layout:
    """The observations of all recordings, numbered one after another.

    Attributes
    ----------
    origins : list of Origin
    is_list : bool
        Whether the user gave a list of recordings.
    """

    origins: list[Origin]
    is_list: bool = False

    @cached_property
    def items(self) -> np.ndarray:
        """The recording of each observation."""
        sizes = [len(origin.selection) for origin in self.origins]
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def places(self) -> np.ndarray:
        """Each observation's place in its own recording."""
        return np.arange(len(self.items)) - np.searchsorted(self.items, self.items)

    @cached_property
    def selection(self) -> np.ndarray:
        """Each observation's original number in its own recording."""
        return np.concatenate([origin.selection for origin in self.origins])

    @cached_property
    def metadata(self) -> pd.DataFrame:
        """A row for each observation; no columns unless all recordings have some."""
        tables = [o.metadata for o in self.origins if o.metadata is not None]
        if len(tables) < len(self.origins):
            return pd.DataFrame(index=range(len(self.items)))
        return pd.concat(tables, ignore_index=True)

    def describe(self, row: int) -> str:
        """Name an observation for a message."""
        if not self.is_list:
            return f"epoch {row}"
        return f"epoch {self.places[row]} of recording {self.items[row]}"
