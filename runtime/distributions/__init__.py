"""Distributions of times: from a family, a chain or a transform."""
