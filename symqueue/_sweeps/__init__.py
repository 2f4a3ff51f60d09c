"""A model's quantities over a grid of parameter values."""
