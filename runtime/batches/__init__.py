"""Runs kernels and closed forms over large arrays of parameters."""
