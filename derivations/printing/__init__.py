"""Derived expressions as text and as LaTeX."""
