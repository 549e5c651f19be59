"""Simulated studies with known graphs, and measures of how well they are found."""

from .metrics import recovery
from .scenarios import Simulation, simulate

__all__ = ["Simulation", "recovery", "simulate"]
