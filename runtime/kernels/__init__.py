"""How kernels take arrays, run over batches and report doubt."""
