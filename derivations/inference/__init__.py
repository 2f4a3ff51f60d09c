"""The equations that proofs may use, and the only ways to obtain them. Nothing here knows a model.

An equation starts as the definition of a step, or as a lemma applied to a model's rules. SymPy
computes all others from those, so a model has no way to type in a result.
"""
