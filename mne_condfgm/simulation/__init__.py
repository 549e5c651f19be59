"""Simulated studies with known graphs, and measures of how well they are found."""

from .head import HeadSimulation, Link, simulate_head
from .metrics import recovery
from .scenarios import Simulation, simulate

__all__ = [
    "HeadSimulation",
    "Link",
    "Simulation",
    "recovery",
    "simulate",
    "simulate_head",
]
