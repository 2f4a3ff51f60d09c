"""Expressions as LaTeX in an author's notation."""
