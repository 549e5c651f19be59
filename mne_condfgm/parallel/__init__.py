"""Running tasks. No other package imports dask."""

from .choice import open_runner
from .runner import Runner, Shared

__all__ = ["Runner", "Shared", "open_runner"]
