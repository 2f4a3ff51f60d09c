"""Lindley-type recursions in arbitrary distributions, solved on lattices."""
