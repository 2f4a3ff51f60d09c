"""Distributions, Markov algebra and the models, derived with SymPy. Internal to symqueue."""
