"""Checks and scales users' arrays, frames, Dask collections and splitters."""
