"""What a result knows of the data and the settings that it came from."""

from dataclasses import dataclass
from functools import cache
from importlib.metadata import version

from ._version import __version__
from .inputs.covariates.coding import Coding
from .inputs.signals.sensors import Sensors
from .messages import Record
from .method import Method
from .stages.reduce import Smoothing
from .stages.study import Study

_LIBRARIES = ("mne", "mne-connectivity", "numpy", "scipy", "numba", "pandas", "dask")


@dataclass(frozen=True)
class Provenance:
    """Everything about a fit that was not estimated.

    Attributes
    ----------
    names : list of str
    sensors : Sensors | None
    coding : Coding
    smoothing : Smoothing | None
    method : Method
    seed, n_observations, n_groups : int
    is_rank_deficient, is_masked : bool
    record : Record
    versions : dict of str to str
    """

    names: list[str]
    sensors: Sensors | None
    coding: Coding
    smoothing: Smoothing | None
    method: Method
    seed: int
    n_observations: int
    n_groups: int
    is_rank_deficient: bool
    is_masked: bool
    record: Record
    versions: dict[str, str]

    @classmethod
    def of(
        cls, study: Study, method: Method, seed: int, is_masked: bool, record: Record
    ) -> "Provenance":
        """Describe a study that has just been fitted."""
        return cls(
            study.names,
            study.sensors,
            study.design.coding,
            study.smoothing,
            method,
            seed,
            len(study.coef),
            int(study.design.groups.max()) + 1,
            bool(study.nulls),
            is_masked,
            record,
            dict(_versions()),
        )


@cache
def _versions() -> dict[str, str]:
    return {"mne-condfgm": __version__} | {name: version(name) for name in _LIBRARIES}
