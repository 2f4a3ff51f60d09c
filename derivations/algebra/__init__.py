"""The SymPy nodes and exact algebra that derivations are written in."""
