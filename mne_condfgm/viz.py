"""The figures of a result, as functions. Each is also a method of the result."""

from .results.figures import (
    plot,
    plot_band_power,
    plot_circle,
    plot_components,
    plot_cross_validation,
    plot_degree,
    plot_edge,
    plot_kernel,
    plot_matrix,
    plot_permutations,
    plot_power,
    plot_sensors,
    plot_sources,
    plot_subjects,
    plot_subnetworks,
)

__all__ = [
    "plot",
    "plot_band_power",
    "plot_circle",
    "plot_components",
    "plot_cross_validation",
    "plot_degree",
    "plot_edge",
    "plot_kernel",
    "plot_matrix",
    "plot_permutations",
    "plot_power",
    "plot_sensors",
    "plot_sources",
    "plot_subjects",
    "plot_subnetworks",
]
