"""Zijlstra: the M/G/1 queue with server vacations."""
