"""Markov chains that users describe in model files."""
