"""Readers of what users write: values, model files and tables."""
