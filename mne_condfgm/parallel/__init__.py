"""Running tasks. No other package imports dask."""

from dask.delayed import Delayed

from .choice import open_runner
from .runner import Memory, Runner
from .tasks import register_sizes, task

__all__ = ["Delayed", "Memory", "Runner", "open_runner", "register_sizes", "task"]
