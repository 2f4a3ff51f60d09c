"""Statements and their parse trees, as the declared notation directs."""
