"""The files, macros and displays of a manuscript."""
