"""The LaTeX reader, claims files and the judge. Internal to symqueue."""
