"""Markov algebra without subtraction, so that small entries keep their relative accuracy.

The diagonal of a generator is never read: it is implied by the other entries and the exit rates
(the idea of Grassmann, Taksar and Heyman). The eliminations work on halves, as matrix products.
"""

import numpy as np

from .arrays import Array, Scalar, above, beside, row_sums

_TAYLOR_TERMS = 20


def fundamental(rates: Array, exits: Array) -> Array:
    """The inverse of -rates, where `exits` is the column of minus the row sums of `rates`."""
    size = rates.shape[-1]
    if size <= 1:
        return 1 / exits if size else rates
    half = size // 2
    forward, back = rates[..., :half, half:], rates[..., half:, :half]
    first = fundamental(rates[..., :half, :half], exits[..., :half, :] + row_sums(forward))
    entering, visiting = first @ forward, back @ first
    second = fundamental(
        rates[..., half:, half:] + visiting @ forward,
        exits[..., half:, :] + visiting @ exits[..., :half, :],
    )
    returning = second @ visiting
    return above(beside(first + entering @ returning, entering @ second), beside(returning, second))


def stationary(moves: Array) -> Array:
    """The stationary row of a chain, by probabilities or rates, whose every state leads to state 0."""
    size = moves.shape[-1]
    if size == 1:
        return np.ones_like(moves)
    half = size // 2
    forward, back = moves[..., :half, half:], moves[..., half:, :half]
    visits = forward @ fundamental(moves[..., half:, half:], row_sums(back))
    watched = stationary(moves[..., :half, :half] + visits @ back)
    weights = beside(watched, watched @ visits)
    return weights / row_sums(weights)


def stochastic_power(matrix: Array, exponent: int) -> Array:
    """A power by squaring. Rescaling the rows stops rounding errors from doubling at each step."""
    result = np.eye(matrix.shape[-1])
    while exponent:
        if exponent % 2:
            result = _rescaled(result @ matrix)
        exponent //= 2
        if exponent:
            matrix = _rescaled(matrix @ matrix)
    return result


def generator_exp(generator: Array, time: Scalar) -> Array:
    """exp(generator * time) for rows that sum to 0: uniformisation of a short step, then squaring."""
    size = generator.shape[-1]
    identity = np.eye(size)
    moves = generator * (1 - identity)
    leaving = row_sums(moves)
    fastest = leaving.max(axis=-2, keepdims=True)
    halvings = np.maximum(np.frexp(fastest)[1] + np.frexp(time)[1], 0)
    step = (moves + (fastest - leaving) * identity) * np.ldexp(time, -halvings)
    series = identity
    # An entry that takes `size` jumps to reach needs that many more terms.
    for order in range(_TAYLOR_TERMS + min(size, 150), 0, -1):
        series = identity + step @ series / order
    result = _rescaled(series)
    for done in range(int(halvings.max(initial=0))):
        result = np.where(done < halvings, _rescaled(result @ result), result)
    return result


def decay_rate(rates: Array) -> Array:
    return -np.linalg.eigvals(rates).real.max(axis=-1)[..., None, None]


def _rescaled(matrix: Array) -> Array:
    return matrix / row_sums(matrix)
