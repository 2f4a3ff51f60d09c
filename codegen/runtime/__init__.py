"""Numerical routines that know no model. The generator copies them beside its output."""
