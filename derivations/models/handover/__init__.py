"""Madan: one queue whose servers replace each other."""
