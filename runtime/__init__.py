"""Numerical routines that kernels call. They need only NumPy and SciPy."""
