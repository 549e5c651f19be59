"""Log lines and warnings: each is said once in a fit, and warnings are kept."""

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from mne.utils import logger

_PACKAGE = os.path.dirname(__file__) + os.sep


@dataclass
class Record:
    """What one fit has said."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


_record: ContextVar[Record] = ContextVar("record")


@contextmanager
def recording() -> Iterator[Record]:
    """Collect the messages of one fit."""
    token = _record.set(record := Record())
    try:
        yield record
    finally:
        _record.reset(token)


def note(message: str) -> None:
    """Log a decision that was taken for the user."""
    said = _record.get(Record()).notes
    if message not in said:
        said.append(message)
        logger.info("%s", message)


def warn(message: str) -> None:
    """Warn at the user's own line, whatever the log level is."""
    said = _record.get(Record()).warnings
    if message in said:
        return
    said.append(message)
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 10) -> str:
    """Join items for a message, cutting a long list short."""
    texts = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
