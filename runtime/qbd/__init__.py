"""Quasi-birth-death (QBD) processes and GI/M/1-type chains."""
