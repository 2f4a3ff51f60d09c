"""Limits on input, set above real use. docs/limits.md lists them."""

FILE_BYTES = 5_000_000
EXPRESSION_CHARACTERS = 100_000
NESTING = 100
EXPONENT = 10_000
NUMBER_BITS = 100_000
PHASES = 20_000
DIGITS = 1_000
