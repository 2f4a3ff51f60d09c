"""Limits on model files, set above real use. docs/limits.md lists them."""

STATES = 1_000_000
MOVES = 20_000_000
SEARCH_ROUNDS = 120_000
PHASES_PER_LEVEL = 1_000
DEGREE = 20
NAMES = 2_000
MEASURE_DEPTH = 30
MEASURE_CALLS = 10_000
EXACT_STATES = 20_000
# Products of machine words in one exact elimination.
EXACT_WORK = 3_000_000_000
PRECISE_TRANSIENT_STATES = 300
