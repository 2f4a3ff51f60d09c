"""The families of distributions, and what a derivation may ask of one."""
