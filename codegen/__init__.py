"""From derived results to Python modules and LaTeX. Internal to symqueue."""
