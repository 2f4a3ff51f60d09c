"""Claims files, and what their symbols mean."""
