"""Reading LaTeX formulas and manuscripts."""
