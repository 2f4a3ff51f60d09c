"""Primitives of quasi-birth-death (QBD) processes."""
