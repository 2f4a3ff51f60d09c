"""How kernels take arrays, check them and report doubt."""
