"""The built-in models as classes. Their quantities, as methods, are generated from the registry."""

from __future__ import annotations

from typing import Any

from symqueue._built_in import BuiltIn
from symqueue.generated.alternating import AlternatingQuantities
from symqueue.generated.repairman import RepairmanQuantities


class Alternating(BuiltIn, AlternatingQuantities):
    """A server that visits two stations strictly in turn."""

    def __init__(self, service: Any, preparation: Any) -> None:
        super().__init__("alternating", {"service": service, "preparation": preparation})


class Repairman(BuiltIn, RepairmanQuantities):
    """A server that takes whichever of two stations is ready first."""

    def __init__(self, service: Any, preparation: Any) -> None:
        super().__init__("repairman", {"service": service, "preparation": preparation})
