"""Measured times from CSV, TSV and plain lists."""
