"""A model's rules, and the states that they reach."""
