"""The file format; ``doc/format.md`` specifies it.

Names in the file are spelled out here and never derived from the classes, so that
the code can change while saved files stay readable.
"""

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any
from uuid import uuid4

import h5py
import numpy as np

from .functional.basis import Fourier, Splines
from .functional.projection import Projection
from .graphs import Blocks
from .inference.pvalues import TermTest
from .inputs.covariates.coding import Coding, Continuous, Factor
from .inputs.signals.sensors import Sensors
from .messages import Record
from .method import Method
from .provenance import Provenance
from .result import CondFGMResult
from .stages.reduce import Smoothing
from .stages.run import Fit, NodeFits

_FORMAT = "mne-condfgm"
_FORMAT_VERSION = 1
_ARRAYS = {
    "projection": ("loadings", "scale", "explained"),
    "nodes": ("penalty", "threshold", "violation", "r2", "lambdas", "criterion"),
    "blocks": ("pairs", "values", "floors", "regressed"),
}
_TEST_ARRAYS = ("corrected", "uncorrected", "statistics")


def write_condfgm(
    fit: Fit, about: Provenance, fname: str | os.PathLike[str], overwrite: bool
) -> None:
    """Write beside the target, then rename: the file is whole or untouched."""
    path = Path(fname).expanduser().resolve()
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}. Create it first.")
    arrays = _arrays(fit, about)
    arrays["header"] = np.frombuffer(json.dumps(_header(fit, about)).encode(), np.uint8)
    temporary = path.with_name(f".{uuid4().hex}.tmp")
    try:
        with h5py.File(temporary, "w") as file:
            file.attrs["format"] = _FORMAT
            file.attrs["format_version"] = _FORMAT_VERSION
            file.attrs["sha256"] = _digest(arrays)
            for name, array in arrays.items():
                compression = "gzip" if array.size > 512 else None
                file.create_dataset(name, data=array, compression=compression)
        with open(temporary, "rb+") as handle:
            os.fsync(handle.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def read_condfgm(fname: str | os.PathLike[str]) -> CondFGMResult:
    """Read a result that :meth:`CondFGMResult.save` wrote.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    result : CondFGMResult
    """
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    damaged = ValueError(
        f"{path} is truncated, damaged or not an mne-condfgm file. Restore it from a "
        "copy, or fit and save again."
    )
    arrays: dict[str, np.ndarray] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            arrays[name] = item[()]

    try:
        with h5py.File(path, "r") as file:
            _check_format(path, file.attrs)
            file.visititems(collect)
            digest = file.attrs["sha256"]
    except PermissionError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError) as error:
        raise damaged from error
    if digest != _digest(arrays):
        raise damaged
    header = json.loads(arrays["header"].tobytes())
    return CondFGMResult(_read_fit(header, arrays), _read_provenance(header, arrays))


def _check_format(path: Path, attributes: Any) -> None:
    if str(attributes.get("format")) != _FORMAT:
        raise ValueError(
            f"{path} is not an mne-condfgm file. A saved Connectivity is read with "
            "mne_connectivity.read_connectivity."
        )
    if (version := attributes["format_version"]) > _FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than the {_FORMAT_VERSION} "
            "that this release reads. Upgrade mne-condfgm."
        )


def _digest(arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(name.encode() + arrays[name].tobytes())
    return digest.hexdigest()


def _arrays(fit: Fit, about: Provenance) -> dict[str, np.ndarray]:
    arrays = {"neighbors": fit.neighbors}
    for group, names in _ARRAYS.items():
        arrays |= {f"{group}/{n}": getattr(getattr(fit, group), n) for n in names}
    for i, test in enumerate(fit.tests):
        arrays |= {f"tests/{i}/{name}": getattr(test, name) for name in _TEST_ARRAYS}
    if about.sensors is not None:
        arrays["positions"] = about.sensors.positions
    return arrays


def _header(fit: Fit, about: Provenance) -> dict[str, Any]:
    variables = {
        name: {"levels": v.levels}
        if isinstance(v, Factor)
        else {"mean": v.mean, "std": v.std, "low": v.low, "high": v.high}
        for name, v in about.coding.variables.items()
    }
    smoothing = None
    if about.smoothing is not None:
        basis = about.smoothing.basis
        smoothing = {
            "harmonics": basis.harmonics if isinstance(basis, Fourier) else None,
            "n_basis": basis.size,
            "window": about.smoothing.window,
            "roughness": about.smoothing.roughness,
            "variance_kept": about.smoothing.variance_kept,
        }
    return {
        "ch_names": about.names,
        "ch_type": about.sensors and about.sensors.kind,
        "variables": variables,
        "terms": about.coding.products,
        "smoothing": smoothing,
        "method": asdict(about.method),
        "structure": fit.projection.structure,
        "on_target": fit.projection.on_target,
        "rule": fit.blocks.rule,
        "tests": [
            {"overall": t.overall, "within": t.within, "smallest_p": t.smallest_p}
            for t in fit.tests
        ],
        "seed": about.seed,
        "n_observations": about.n_observations,
        "n_groups": about.n_groups,
        "rank_deficient": about.is_rank_deficient,
        "masked": about.is_masked,
        "notes": about.record.notes,
        "warnings": about.record.warnings,
        "versions": about.versions,
    }


def _read_fit(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Fit:
    def take(group: str, names: tuple[str, ...] = ()) -> dict[str, Any]:
        return {name: arrays[f"{group}/{name}"] for name in names or _ARRAYS[group]}

    return Fit(
        Projection(
            header["structure"], on_target=header["on_target"], **take("projection")
        ),
        arrays["neighbors"],
        NodeFits(**take("nodes")),
        Blocks(rule=header["rule"], **take("blocks")),
        [
            TermTest(**test, **take(f"tests/{i}", _TEST_ARRAYS))
            for i, test in enumerate(header["tests"])
        ],
    )


def _read_provenance(
    header: dict[str, Any], arrays: dict[str, np.ndarray]
) -> Provenance:
    variables: dict[str, Factor | Continuous] = {
        name: Factor(tuple(v["levels"])) if "levels" in v else Continuous(**v)
        for name, v in header["variables"].items()
    }
    products = [tuple((name, level) for name, level in t) for t in header["terms"]]
    smoothing = None
    if (saved := header["smoothing"]) is not None:
        harmonics = saved["harmonics"]
        smoothing = Smoothing(
            Fourier(tuple(harmonics)) if harmonics else Splines(saved["n_basis"]),
            tuple(saved["window"]),
            saved["roughness"],
            saved["variance_kept"],
        )
    return Provenance(
        header["ch_names"],
        Sensors(header["ch_type"], arrays["positions"]) if header["ch_type"] else None,
        Coding(variables, products),
        smoothing,
        Method(**header["method"]),
        header["seed"],
        header["n_observations"],
        header["n_groups"],
        header["rank_deficient"],
        header["masked"],
        Record(header["notes"], header["warnings"]),
        header["versions"],
    )
