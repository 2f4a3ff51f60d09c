"""The built-in models as classes. Their quantities, as methods, are generated from the registry."""

from __future__ import annotations

from typing import Any

from symqueue._built_in import BuiltIn
from symqueue.generated.alternating import AlternatingQuantities
from symqueue.generated.lindley import LindleyQuantities
from symqueue.generated.repairman import RepairmanQuantities
from symqueue.generated.replacing_servers import ReplacingServersQuantities
from symqueue.generated.tandem_buffered import TandemBufferedQuantities
from symqueue.generated.tandem_prepositioned import TandemPrepositionedQuantities
from symqueue.generated.vacations import VacationsQuantities


class Alternating(BuiltIn, AlternatingQuantities):
    """A server that visits two stations strictly in turn."""

    def __init__(self, service: Any, preparation: Any) -> None:
        super().__init__("alternating", {"service": service, "preparation": preparation})


class Repairman(BuiltIn, RepairmanQuantities):
    """A server that takes whichever of two stations is ready first."""

    def __init__(self, service: Any, preparation: Any) -> None:
        super().__init__("repairman", {"service": service, "preparation": preparation})


class Vacations(BuiltIn, VacationsQuantities):
    """An M/G/1 queue whose server takes vacations while nobody is waiting."""

    def __init__(self, lam: Any, service: Any, vacation: Any) -> None:
        super().__init__("vacations", {"lam": lam, "service": service, "vacation": vacation})


class Lindley(BuiltIn, LindleyQuantities):
    """The G/M/1 queue."""

    def __init__(self, interarrival: Any, mu: Any) -> None:
        super().__init__("lindley", {"interarrival": interarrival, "mu": mu})


class ReplacingServers(BuiltIn, ReplacingServersQuantities):
    """One queue whose servers work one at a time, and hand over when a service ends."""

    def __init__(self, lam: Any, mu: Any, start: Any, handover: Any) -> None:
        given = {"lam": lam, "mu": mu, "start": start, "handover": handover}
        super().__init__("replacing-servers", given)


class TandemBuffered(BuiltIn, TandemBufferedQuantities):
    """Two units in one lane, with a buffer for the jobs that the first has finished."""

    def __init__(self, unit1: Any, unit2: Any, buffer: Any) -> None:
        super().__init__("tandem-buffered", {"unit1": unit1, "unit2": unit2, "buffer": buffer})


class TandemPrepositioned(BuiltIn, TandemPrepositionedQuantities):
    """Two units in one lane, with a batch placed before the second; `best_batch` needs none."""

    def __init__(self, unit1: Any, unit2: Any, batch: Any = None) -> None:
        sizes = {} if batch is None else {"batch": batch}
        super().__init__("tandem-prepositioned", {"unit1": unit1, "unit2": unit2, **sizes})
