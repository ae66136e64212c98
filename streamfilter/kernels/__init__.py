"""Numba and arrays only: no settings, no I/O."""
