"""Running tasks. No other package imports dask."""

from .choice import open_runner
from .runner import Runner
from .steps import Step

__all__ = ["Runner", "Step", "open_runner"]
