"""Lindley-type recursions on a lattice."""
