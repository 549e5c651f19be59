"""Where each observation came from, and what the data say about whose it is."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from .bids import entities_of

ENTITIES = ("session", "task", "run", "acquisition")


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
    event_names, conditions : ndarray of str | None
        Each epoch's key in ``event_id``, and its condition if any were asked for.
    is_used : ndarray of bool | None
        Which epochs pass the fit's own rejection; by default all.
    name : str
        What messages call it: its number, and its id and path if there are any.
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
    conditions: np.ndarray | None = None
    is_used: np.ndarray | None = None
    name: str = "recording 0"
    path: str = ""
    header_id: str = ""
    overlap_starts: np.ndarray | None = None
    settings: dict[str, float] = field(default_factory=dict)
    date: float = np.nan

    @classmethod
    def plain(cls, n_rows: int, index: int = 0) -> "Origin":
        """Return the origin of an array."""
        return cls(
            selection=np.arange(n_rows),
            were_epochs=np.ones(n_rows, bool),
            name=f"recording {index}",
        )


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

    @cached_property
    def is_used(self) -> np.ndarray:
        """Which observations pass the fit's own rejection."""
        masks = [origin.is_used for origin in self.origins]
        return np.ones(len(self.items), bool) if masks[0] is None else np.hstack(masks)  # type: ignore[arg-type]

    @property
    def is_array(self) -> bool:
        """Whether the data came without MNE's objects, to which no MNE call applies."""
        return not self.origins[0].settings

    @cached_property
    def entities(self) -> pd.DataFrame:
        """The labels in BIDS names, with a row for each recording; NaN if absent."""
        table = pd.DataFrame([entities_of(origin.path) for origin in self.origins])
        return table[[name for name in ("subject", *ENTITIES) if name in table]]

    @cached_property
    def columns(self) -> dict[str, pd.Series]:
        """What the data can give a formula, by recording or by observation."""
        columns = {
            str(name): one.astype(
                pd.CategoricalDtype(sorted(set(one.dropna()), key=_by_number))
            )
            for name, one in self.entities.items()
        }
        own = {str(name): one for name, one in self.metadata.items()}
        asked = {name: one for name, one in self.tags.items() if name == "condition"}
        return columns | self.tags | own | asked

    @cached_property
    def tags(self) -> dict[str, pd.Series]:
        """Each observation's ``event`` and ``condition``, if all have one."""
        tags = {}
        for name, key in (("event", "event_names"), ("condition", "conditions")):
            each = [getattr(origin, key) for origin in self.origins]
            if all(one is not None for one in each):
                tags[name] = pd.Series(np.hstack(each).astype(object), dtype="category")
        return tags

    def by_observation(self, column: pd.Series) -> pd.Series:
        """Repeat what is given by recording."""
        return column if len(column) == len(self.items) else column.iloc[self.items]

    def describe(self, row: int) -> str:
        """Name an observation for a message."""
        if not self.is_list:
            return f"epoch {row}"
        return f"epoch {self.places[row]} of {self.origins[self.items[row]].name}"


def _by_number(label: str) -> str:
    return label.zfill(20) if label.isdecimal() else label
