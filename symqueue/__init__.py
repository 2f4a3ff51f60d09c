"""Derive queueing models symbolically, verify a paper's algebra, and generate numeric kernels.

The names in `__all__` are the public interface. Each is imported on first use, so that numeric
work never waits for SymPy.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "_laws": (
        "Deterministic",
        "Empirical",
        "Erlang",
        "Exponential",
        "Fitted",
        "Gamma",
        "General",
        "HyperExponential",
        "Law",
        "LogNormal",
        "MixedErlang",
        "PhaseType",
        "Uniform",
        "Weibull",
        "law",
    ),
    "_model": ("Model",),
    "_models": ("Alternating", "Lindley", "Repairman", "Vacations"),
    "_catalog": ("model_names",),
    "_loading": ("describe", "load"),
    "_simulation": ("Estimate", "Simulation", "SimulationWarning", "simulate"),
    "_fit": ("Fit", "fit"),
    "_sweep": ("Sweep", "sweep"),
    "_verify": ("paper_names", "start_claims", "verify"),
    "verification.results": ("Audit", "Result", "Witness"),
    "derivations.inputs.errors": ("InputError", "LimitError", "OverloadError"),
    "generated.runtime.kernel": ("AccuracyWarning",),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
