"""Claims in SymPy: their links, their operators, and what their symbols refer to."""
