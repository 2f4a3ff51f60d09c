"""NumPy's kernels, with compiled loops for closed forms and for batches of small matrices."""
