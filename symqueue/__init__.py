"""Derive queueing models symbolically, verify a paper's algebra, and generate numeric kernels.

The names in `__all__` are the public interface; `__init__.pyi` lists them. Each is imported on
first use, so that numeric work never waits for SymPy, and the command line is ready for Ctrl-C
before anything slow is loaded.
"""

from functools import cache as _cache


@_cache
def _attached() -> tuple:
    import lazy_loader

    return lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    load, _, names = _attached()
    if name == "__all__":
        return names
    value = load(name)
    # Unlike the errors, this class cannot give its own public name: generated modules copy it.
    load("AccuracyWarning").__module__ = __name__
    return value


def __dir__() -> list[str]:
    return list(_attached()[2])
