"""Simulation from each model's rules, sharing no formula with the derivations."""
