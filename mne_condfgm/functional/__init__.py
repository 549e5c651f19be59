"""Bases, smoothing, FPCA and projection."""
