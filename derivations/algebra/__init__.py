"""Exact arithmetic under SymPy: rational functions, linear algebra, roots and balls."""
