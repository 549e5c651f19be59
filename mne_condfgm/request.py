"""From the arguments of a call to a plan, and from that to estimates."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .estimate import Estimate
from .inputs.covariates.design import Covariates
from .inputs.covariates.table import load_table, tabulate
from .inputs.signals.curves import Signals, average_regions
from .inputs.signals.nodes import allowed_pairs, node_indices
from .messages import recording
from .method import Method
from .parallel import Runner, open_runner
from .stages.basis import Band
from .stages.plan import Settings, make_plan
from .stages.run import run

_USUAL_BANDS = {"theta": (4, 7.5), "alpha": (8, 12.5), "beta": (13, 30)}


@dataclass(frozen=True)
class Request:
    """The arguments that all entry points share; see :func:`.conditional_fgm`."""

    covariates: Any
    bands: dict[str, Band]
    _: KW_ONLY
    method: str | Method = "auto"
    groups: Any = None
    formula: str | None = None
    reference_levels: Any = None
    missing: str = "raise"
    regions: Any = None
    coupling: str = "all"
    align_signs: bool = False
    average: bool = False
    seeds: Any = None
    mask: Any = None
    client: Any = None
    n_jobs: int | None = None
    rng: Any = 0
    verbose: Any = None

    def fit(self, read: Callable[[Runner], Signals]) -> list[Estimate]:
        """Return an estimate for each band of the signals that ``read`` gives."""
        method = _for_coupling(as_method(self.method), self.coupling)
        if not isinstance(self.align_signs, bool | np.bool_):
            raise TypeError(f"align_signs must be a bool, got {self.align_signs!r}.")
        with (
            recording(self.verbose) as record,
            open_runner(self.client, self.n_jobs) as runner,
        ):
            table, signals = load_table(self.covariates), read(runner)
            if self.regions is not None:
                signals = average_regions(signals, self.regions)
            settings = self._settings(method, signals.names)
            frame, ids = tabulate(table, self.groups, signals.layout)
            covariates = Covariates.choose(
                frame, ids, self.formula, self.reference_levels
            )
            plan = make_plan(signals, covariates, self.missing, self.bands, settings)
            return run(plan, settings, runner, record)

    def _settings(self, method: Method, names: list[str]) -> Settings:
        allowed, regressed = allowed_pairs(names, self.mask), np.ones(len(names), bool)
        if self.seeds is not None:
            regressed = np.isin(
                range(len(names)), node_indices(self.seeds, names, "seeds")
            )
        if not allowed[regressed].any():
            raise ValueError(
                "mask allows no pair that has one of the seeds. Change either."
            )
        return Settings(
            method,
            allowed,
            regressed,
            self.coupling,
            bool(self.align_signs),
            self.average,
            self.mask is not None,
            int(np.random.default_rng(self.rng).integers(2**62)),
        )


def as_method(method: str | Method) -> Method:
    """Turn a preset's name into its settings."""
    return method if isinstance(method, Method) else Method(method)


def single_band(fmin: Any, fmax: Any) -> dict[str, Band]:
    """Return the one band of a single fit, which has no name."""
    if np.ndim(fmin) or np.ndim(fmax):
        raise ValueError(
            "fmin and fmax take one number each. For several bands, call "
            "conditional_fgm_bands(..., bands={'theta': (4, 7.5), 'alpha': (8, 12.5)})."
        )
    return {"": (fmin, fmax)}


def check_bands(bands: Any) -> dict[str, Band]:
    """Return named bands as pairs of floats."""
    bands = _USUAL_BANDS if bands is None else bands
    if not isinstance(bands, Mapping) or not bands:
        raise TypeError("bands must be a dict such as {'alpha': (8, 12.5)}.")
    for name, band in bands.items():
        is_pair = np.shape(band) == (2,) and all(isinstance(f, Real) for f in band)
        if not (isinstance(name, str) and name and is_pair):
            raise ValueError(
                f"A band needs a name and (fmin, fmax) in Hz, got {name!r}: {band!r}."
            )
    return {str(name): (float(low), float(high)) for name, (low, high) in bands.items()}


def _for_coupling(method: Method, coupling: str) -> Method:
    if coupling not in ("all", "lagged"):
        raise ValueError(f"coupling must be 'all' or 'lagged', got {coupling!r}.")
    if coupling == "all":
        return method
    if method.alpha is None:
        raise ValueError(
            "coupling='lagged' needs the test, because the selection cannot tell "
            "lagged from zero-lag coupling. Use 'auto', or Method(..., alpha=0.05)."
        )
    chosen = (Method(method.preset).structure, "frequency")
    if method.basis != "fourier" or method.structure not in chosen:
        raise ValueError(
            "coupling='lagged' needs a phase at each frequency. Leave basis and "
            "structure as they are in the preset."
        )
    return replace(method, structure="frequency")
