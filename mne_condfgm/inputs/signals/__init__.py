"""Recordings, files and arrays, as curves that are read when needed."""
