"""Conditional functional graphical models for MNE-Python."""

from . import _readonly  # noqa: F401  (It must come first.)

# isort: split
from . import datasets, simulation, viz
from ._version import __version__
from .api import conditional_fgm, conditional_fgm_array, conditional_fgm_scores
from .io import read_condfgm
from .method import Method
from .result import CondFGMResult

__all__ = [
    "CondFGMResult",
    "Method",
    "__version__",
    "conditional_fgm",
    "conditional_fgm_array",
    "conditional_fgm_scores",
    "datasets",
    "read_condfgm",
    "simulation",
    "viz",
]
