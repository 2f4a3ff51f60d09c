"""Proofs about sums, series and integrals."""
