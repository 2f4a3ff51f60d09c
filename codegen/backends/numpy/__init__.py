"""Array code that needs only NumPy and SciPy."""
