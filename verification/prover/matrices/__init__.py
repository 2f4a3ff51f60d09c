"""Proofs about matrices of any order."""
