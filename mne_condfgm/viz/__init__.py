"""Figures of results, with matplotlib alone. Each is also a method of the result."""

from .circle import plot_circle
from .diagnostics import (
    plot_components,
    plot_cross_validation,
    plot_kernel,
    plot_permutations,
)
from .matrix import plot_matrix
from .sensors import plot, plot_degree, plot_sensors

__all__ = [
    "plot",
    "plot_circle",
    "plot_components",
    "plot_cross_validation",
    "plot_degree",
    "plot_kernel",
    "plot_matrix",
    "plot_permutations",
    "plot_sensors",
]
