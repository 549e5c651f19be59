"""``dask.delayed``, with the settings and the sizes that our tasks need."""

from collections.abc import Callable
from functools import partial
from typing import Any
from uuid import uuid4

import dask
from dask.delayed import Delayed
from dask.sizeof import sizeof
from dask.utils import funcname

from .process import task_settings

PREFIX = "condfgm-"


def task(function: Callable, /, *values: Delayed | None, **constants: Any) -> Delayed:
    """Delay ``function(*values, **constants)``.

    The function must not change its arguments: other tasks read them, and they are read
    again after a worker's death. Values go one by one, since dask optimises the whole
    graph anew for each list or keyword that holds one.
    """
    name = funcname(constants.get("call", function)).strip("_").replace("_", "-")
    # Inside a partial, dask does not search the constants for values.
    call = dask.delayed(partial(_run, function, constants), name, traverse=False)
    return call(*values, dask_key_name=f"{PREFIX}{name}-{uuid4().hex}")


def _run(function: Callable, constants: dict[str, Any], *values: Any) -> Any:
    with task_settings:
        return function(*values, **constants)


def register_sizes(*records: type) -> None:
    """Let dask count dataclasses by their fields, to plan spills and transfers."""
    sizeof.register(records, lambda record: sum(map(sizeof, vars(record).values())))
