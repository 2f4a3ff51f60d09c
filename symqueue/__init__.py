"""Derive queueing models symbolically, verify a paper's algebra, and generate numeric kernels.

The names in `__all__` are the public interface; `__init__.pyi` lists them. Each is imported on
first use, so that numeric work never waits for SymPy.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
