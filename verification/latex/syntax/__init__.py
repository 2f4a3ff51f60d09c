"""LaTeX as TeX sets it."""
