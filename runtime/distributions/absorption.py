"""The distribution of the time until a Markov chain ends, without subtraction."""

from typing import Any

import numpy as np
import scipy.special

from symqueue.runtime.functions.poisson import poisson_weights
from symqueue.runtime.kernels.arrays import Array, Scalar, above, beside, row_sums
from symqueue.runtime.markov.squaring import generator_exp

_LARGEST_SQUARED_ORDER = 100
_FEWEST_STEPS_ALLOWED = 2_000
_SETTLED_SHARE = 1e-12


def absorption(start: Array, rates: Array, exits: Array, time: Scalar) -> Array:
    """The row [cdf, sf, pdf] at this time."""
    size = rates.shape[-1]
    if size <= _LARGEST_SQUARED_ORDER:
        return _absorption_by_squaring(start, rates, exits, time)
    chains = np.broadcast_shapes(*(x.shape[:-2] for x in (start, rates, exits)))
    batch = np.broadcast_shapes(chains, np.shape(time)[:-2])
    times = np.broadcast_to(time, (*batch, 1, 1)).reshape(-1)
    owners = np.broadcast_to(np.arange(np.prod(chains, dtype=int)).reshape(chains), batch).ravel()
    result = np.empty((len(times), 3))
    for owner, place in enumerate(np.ndindex(chains)):
        chain = [np.broadcast_to(x, chains + x.shape[-2:])[place] for x in (start, rates, exits)]
        result[owners == owner] = _absorption_by_steps(chain, times[owners == owner])
    return result.reshape(*batch, 1, 3)


def _absorption_by_squaring(start: Array, rates: Array, exits: Array, time: Scalar) -> Array:
    generator = above(np.zeros((1, rates.shape[-1] + 1)), beside(exits, rates))
    state = start @ generator_exp(generator, time)[..., 1:, :]
    return beside(state[..., :1], row_sums(state[..., 1:]), state[..., 1:] @ exits)


def _absorption_by_steps(chain: list[Array], times: Array) -> Array:
    """Uniformisation of one large, sparse chain.

    Once the shares of the phases have settled, the chain ends at a fixed rate, and the remaining
    steps have a closed sum. A stiff chain, which would take too many steps, is squared instead.
    """
    from scipy.sparse import csr_array

    start, rates, exits = chain
    size = len(rates)
    moves = rates * (1 - np.eye(size))
    leaving = (row_sums(moves) + exits).ravel()
    pace = 1.05 * leaving.max()
    forward = csr_array((moves + np.diag(pace - leaving)).T / pace)
    needed = _last_likely_count(pace * times.max())
    state, earlier, out = start.ravel(), start.ravel(), exits.ravel() / pace
    running, ending = [], []
    for step in range(min(needed, _FEWEST_STEPS_ALLOWED + size**3 // 1_000) + 1):
        running.append(state.sum())
        ending.append(state @ out)
        is_last = step == needed or running[-1] < 1e-300
        if step and not step % (2 * size) and not is_last:
            shares = state / running[-1]
            is_last = _has_settled(earlier, shares, out)
            earlier = shares
        if is_last:
            steps = np.array(running), np.array(ending)
            return np.array([_over_steps(*steps, pace * t) for t in times]) * [1, 1, pace]
        state = forward @ state
    return np.concatenate([_absorption_by_squaring(start, rates, exits, t) for t in times])


def _has_settled(earlier: Array, shares: Array, out: Array) -> bool:
    """No share still grows, however small it is, and the probability of ending stands still."""
    is_growing = np.any(shares > earlier * (1 + _SETTLED_SHARE) + 1e-300)
    return bool(not is_growing and abs((shares - earlier) @ out) < _SETTLED_SHARE * (shares @ out))


def _last_likely_count(mean: float) -> int:
    return int(min(mean + 40 * np.sqrt(mean) + 800, 1e18))


def _over_steps(running: Array, ending: Array, mean: float) -> list[Any]:
    """The probabilities of having ended, running, and ending next, after Poisson many steps."""
    known = len(running)
    weights = np.zeros(known)
    if mean < _last_likely_count(2.0 * known):
        weights = poisson_weights(mean, max(known, _last_likely_count(mean)))[:known]
    ended = np.concatenate([[0.0], np.cumsum(ending[:-1])])
    hazard = ending[-1] / running[-1] if running[-1] >= 1e-300 else 0.0
    beyond = scipy.special.gammainc(known, mean)
    survives = np.log(scipy.special.gammainc(known, mean * (1 - hazard)))
    survives -= mean * hazard + (known - 1) * np.log1p(-hazard)
    late = np.exp(np.log(running[-1]) + survives) if running[-1] >= 1e-300 else 0.0
    late_end = ended[-1] * beyond + max(running[-1] * beyond - late, 0)
    return [weights @ ended + late_end, weights @ running + late, weights @ ending + late * hazard]
