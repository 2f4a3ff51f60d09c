"""Probability laws of durations and their transforms."""
