"""What kernels have in common, and how they say that they have no trustworthy answer."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np


class KernelError(ValueError):
    """The parameters are outside what the formula or floating point allows."""


class OverloadedError(KernelError):
    """There is no steady state at the points of the batch that `where` marks."""

    where: Any = True


class UnsupportedLawError(KernelError):
    """No kernel has this quantity for the family of the law given as `parameter`."""

    parameter = ""
    families: tuple[str, ...] = ()


class AccuracyWarning(UserWarning):
    """An approximate method's own error estimate missed the accuracy that it aims for."""


class Kernel:
    """The steps of one derivation. `families` names the laws that each parameter may have."""

    families: ClassVar[Mapping[str, tuple[str, ...]]] = {}


def require(holds: Any, message: str, shown: Any = 0, is_overload: bool = False) -> None:
    """Raise unless a condition holds at every point. In `message`, {} stands for `shown`."""
    if np.all(holds):
        return
    failing, values = np.broadcast_arrays(~np.asarray(holds), shown)
    text = message.replace("{}", f"{values[failing].flat[0]:.6g}")
    if not is_overload:
        raise KernelError(text)
    error = OverloadedError(text)
    error.where = failing
    raise error
