"""Verdicts as records, grouped by fault and written out."""
