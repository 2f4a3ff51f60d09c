"""Special functions, power series and roots that keep their relative accuracy."""
