"""Counts how often the two disciplines' waiting-time distributions cross (Vlasiou and Adan's
Remark 2 suggests: exactly once). A grid gives evidence, not proof."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from symqueue._distributions import Law, law
from symqueue._models import Alternating, Repairman

SERVICES = ("det({})", "uniform(0, 2 * {})", *(f"fit({{}}, {scv})" for scv in (0.2, 0.8, 1, 3, 10)))
MEAN_SERVICES = (0.01, 0.1, 0.4, 0.8, 1.2, 2, 5)
# Each has mean 1.
PREPARATIONS = (
    *(f"erlang({n}, {n})" for n in (1, 2, 3, 5, 10, 25)),
    *(f"fit(1, {scv})" for scv in (0.3, 0.7, 2, 5, 20)),
    "mixed_erlang([0.5, 0, 0, 0, 0, 0, 0, 0, 0, 0.5], 5.5)",
    f"mixed_erlang([0.8, {'0, ' * 18}0.2], 4.8)",
)
POINTS = 400
# Tails that agree to this relative difference, or are smaller than this, count for neither side.
TOLERANCE = 1e-9
SMALLEST_TAIL = 1e-100


def crossings(service: Law, preparation: Law) -> int:
    """The changes of sign of P[W > x] in turn less P[W > x] when the first ready is served."""
    in_turn, first_ready = Alternating(service, preparation), Repairman(service, preparation)
    scale = preparation.moment(2) / preparation.mean()
    times = scale * np.concatenate([[0], np.geomspace(1e-4, 30, POINTS - 1)])
    ours, theirs = in_turn.wait_sf(times), first_ready.wait_sf(times)
    larger = np.maximum(ours, theirs)
    is_clear = (np.abs(ours - theirs) > TOLERANCE * larger) & (larger > SMALLEST_TAIL)
    return int(np.count_nonzero(np.diff(np.sign(ours - theirs)[is_clear])))


def probe() -> Iterator[tuple[str, str, int]]:
    """Each service and preparation of the grid, and how often they cross."""
    for form, mean, preparation in product(SERVICES, MEAN_SERVICES, PREPARATIONS):
        service = form.format(mean)
        yield service, preparation, crossings(law(service), law(preparation))
