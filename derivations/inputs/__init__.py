"""What users type, read without importing SymPy so that numeric work starts quickly."""
