"""The figures of a result, as functions. Each is also a method of the result."""

from .results.figures import *  # noqa: F403
from .results.figures import __all__ as __all__
