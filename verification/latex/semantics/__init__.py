"""From parse trees to SymPy expressions."""
