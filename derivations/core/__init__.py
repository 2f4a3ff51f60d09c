"""The Derivation and its nodes, what a model takes and offers, and the exact evaluator."""
