"""Calls that have not been made yet, and the dask graph that makes them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, is_dataclass
from typing import Any
from uuid import uuid4

import numpy as np
from dask.task_spec import Task, TaskRef

from .process import task_settings

Key = tuple[str, int]


class Step:
    """``function(*arguments)``, as one task.

    An argument that is a step, alone or in lists, stands for its value. A function
    must not change such a value: other tasks read it, and it may be read again after
    a worker's death.

    Attributes
    ----------
    name : str
        What dask's dashboard calls the task.
    is_kept : bool
        Whether the value is held for as long as this object lives. If not, it is
        dropped once the tasks that were submitted with it have read it.
    held : Parcel | distributed.Future | None
    """

    def __init__(self, function: Callable, *arguments: Any, name: str = "") -> None:
        self.function, self.arguments = function, list(arguments)
        self.name = (name or function.__name__).strip("_").replace("_", "-")
        self.is_kept = False
        self.held: Any = None

    def hold(self, held: Any) -> None:
        """Take the value or its future, and let go of what it was made from."""
        self.held, self.arguments = held, []


@dataclass(frozen=True)
class Parcel:
    """A value that knows its size, which dask plans transfers and spills by."""

    content: Any

    def open(self) -> Any:
        """Return the value."""
        return self.content

    def __sizeof__(self) -> int:
        return _n_bytes(self.content)


def _n_bytes(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if is_dataclass(value):
        value = list(vars(value).values())
    return sum(map(_n_bytes, value)) if isinstance(value, list | tuple) else 64


class _Input:
    """Marks where the value of another step goes."""


@dataclass(frozen=True)
class _Call:
    """A step's call, closed to dask, which would search and hash its arguments."""

    key: Key
    function: Callable
    arguments: list

    def __call__(self, *inputs: Parcel) -> Parcel:
        return run_task(self.function, self.arguments, *inputs)

    def __dask_tokenize__(self) -> Key:
        return self.key


class Graph:
    """The tasks that some steps still need.

    Attributes
    ----------
    tasks : dict of Key to Task
    keys : dict of Step to Key
    """

    def __init__(self, steps: Sequence[Step], numbers: Iterator[int]) -> None:
        self.tasks: dict[Key, Task] = {}
        self.keys: dict[Step, Key] = {}
        # For a key that was used before, dask would return the old result.
        self._token, self._numbers = uuid4().hex, numbers
        for step in steps:
            self._add(step)

    def _add(self, step: Step) -> Any:
        if step.held is not None:
            return step.held
        if step not in self.keys:
            inputs: list[Any] = []
            arguments = self._mark(step.arguments, inputs)
            key = f"condfgm-{step.name}-{self._token}", next(self._numbers)
            call = _Call(key, step.function, arguments)
            self.keys[step], self.tasks[key] = key, Task(key, call, *inputs)
        return TaskRef(self.keys[step])

    def _mark(self, argument: Any, inputs: list[Any]) -> Any:
        if isinstance(argument, list):
            return [self._mark(item, inputs) for item in argument]
        if not isinstance(argument, Step):
            return argument
        inputs.append(self._add(argument))
        return _Input


def run_task(function: Callable, arguments: list, *inputs: Parcel) -> Parcel:
    """Make a step's call, under the settings of a task."""
    with task_settings:
        return Parcel(function(*_filled(arguments, iter(inputs))))


def _filled(argument: Any, inputs: Iterator[Parcel]) -> Any:
    if isinstance(argument, list):
        return [_filled(item, inputs) for item in argument]
    return next(inputs).content if argument is _Input else argument
