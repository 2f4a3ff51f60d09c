"""Powers of a substochastic matrix and exponentials of a generator, by squaring.

Nothing is subtracted. `exits` is the column of what each row lacks of 1. It is carried along and
the rows are rescaled by it, which stops rounding errors from doubling at each squaring.
"""

from collections.abc import Callable

import numpy as np

from symqueue.runtime.kernels.arrays import Array, Scalar, above, beside, row_sums
from symqueue.runtime.kernels.kernel import KernelError

_TAYLOR_TERMS = 20
_FURTHER_TERMS, _MOST_FURTHER_TERMS = 10, 150
_LARGEST_UNSCALED_ORDER = 150
_PRODUCT_SCALE, _LEAST_MULTIPLIED = 2.0**470, 1e-300
_DOUBLINGS_PER_RESCALE = 5
_MOST_ENTRIES_SQUARED = 300
_SMALLEST_TRUSTED = 1e-290
_LARGEST_ORDER_IN_LOGARITHMS = 200
_MOST_DOUBLINGS = 62
_TIED = 1e-13


def defective_power(matrix: Array, exits: Array, count: int) -> Array:
    size = matrix.shape[-1]
    return _repeated(beside(matrix, exits), count)[..., :size] if count else np.eye(size)


def stochastic_power(matrix: Array, count: int) -> Array:
    return _rescaled(defective_power(matrix, np.zeros((matrix.shape[-1], 1)), count))


def power_sum(matrix: Array, exits: Array, count: int) -> Array:
    """The sum of the first `count` powers, from the identity on."""
    size = matrix.shape[-1]
    if not count:
        return np.zeros_like(matrix)
    return _repeated(beside(matrix, exits, np.eye(size)), count)[..., size + 1 :]


def _repeated(step: Array, count: int) -> Array:
    """`count` steps. A step is the matrix, its exits and any further columns that add up."""
    size, width = step.shape[-2:]
    join: Callable[[Array, Array], Array] = _followed_by
    if step.size <= _MOST_ENTRIES_SQUARED:
        # With rows of the identity below it, a step is joined to the next by one product.
        step, join = above(step, np.eye(width)[size:]), np.matmul
    result = step
    for done, bit in enumerate(f"{count:b}"[1:], 1):
        result = join(result, result)
        if bit == "1":
            result = join(result, step)
        if done % _DOUBLINGS_PER_RESCALE == 0 and not _restore_total(result[..., :size, :]).any():
            break
    return result[..., :size, :]


def _followed_by(first: Array, second: Array) -> Array:
    size = first.shape[-2]
    both = _product(first[..., :size], second)
    both[..., size:] += first[..., size:]
    return both


def generator_exp(generator: Array, time: Scalar) -> Array:
    """exp(generator * time) for rows that sum to 0: a short step uniformised, then squared."""
    size = generator.shape[-1]
    identity = np.eye(size)
    moves = generator * (1 - identity)
    leaving = row_sums(moves)
    fastest = leaving.max(axis=-2, keepdims=True)
    halvings = np.maximum(np.frexp(fastest)[1] + np.frexp(time)[1], 0)
    step = (moves + (fastest - leaving) * identity) * np.ldexp(time, -halvings)
    series = identity
    # An entry that takes `size` jumps needs that many more terms, unless as many steps share them.
    is_shared = size.bit_length() <= halvings.min(initial=size)
    further = min(size, _FURTHER_TERMS if is_shared else _MOST_FURTHER_TERMS)
    for order in range(_TAYLOR_TERMS + further, 0, -1):
        series = identity + step @ series / order
    result = _rescaled(series)
    for done in range(int(halvings.max(initial=0))):
        result = np.where(done < halvings, _rescaled(_product(result, result)), result)
    return result


def _product(left: Array, right: Array) -> Array:
    """Large factors are scaled up, since products that are subnormal take many times as long."""
    if left.shape[-1] <= _LARGEST_UNSCALED_ORDER:
        return left @ right
    left, right = (
        np.where(abs(x) < _LEAST_MULTIPLIED, 0, x) * _PRODUCT_SCALE for x in (left, right)
    )
    return left @ right / _PRODUCT_SCALE**2


def _rescaled(matrix: Array) -> Array:
    return matrix / row_sums(matrix)


def _restore_total(step: Array) -> Array:
    """Make staying and leaving add up to 1 again, in place, and return the matrix."""
    probabilities = step[..., : step.shape[-2] + 1]
    probabilities /= row_sums(probabilities)
    return probabilities[..., :-1]


def normalised_row(row: Array) -> Array:
    """The row over its sum; NaN where underflow may have taken its digits."""
    total = row_sums(row)
    return row / np.where(total > _SMALLEST_TRUSTED, total, np.nan)


def surviving_row(start: Array, matrix: Array, exits: Array, count: int) -> Array:
    """The normalised row after `count` steps, by logarithms where it underflows."""
    row = normalised_row(start @ defective_power(matrix, exits, count))
    if not np.isnan(row).any() or matrix.shape[-1] > _LARGEST_ORDER_IN_LOGARITHMS:
        return row
    logs, square = np.log(start), np.log(matrix)
    for bit in reversed(f"{count:b}"):
        logs = _product_of_logs(logs, square) if bit == "1" else logs
        square = _product_of_logs(square, square)
    is_whole = np.diagonal(matrix, 0, -2, -1).min(axis=-1) > _SMALLEST_TRUSTED
    return np.where(np.isnan(row) & is_whole[..., None, None], normalised_row(np.exp(logs)), row)


def _product_of_logs(left: Array, right: Array) -> Array:
    """The logarithms of a matrix product, shifted so that the largest is 0."""
    logs = left[..., :1] + right[..., :1, :]
    for middle in range(1, right.shape[-2]):
        logs = np.logaddexp(logs, left[..., middle, None] + right[..., middle, None, :])
    return logs - logs.max(axis=(-2, -1), keepdims=True)


def first_below(
    start: Array, matrix: Array, exits: Array, fixed: Array, growing: Array, bound: Scalar
) -> Array:
    """The least n >= 1 with start M**n (fixed + n growing) <= bound, which must fall with n."""

    def is_above(row: Array, count: Array | int) -> Array:
        return row @ fixed + count * (row @ growing) > bound * (1 + _TIED)

    step, squares = beside(matrix, exits), [matrix]
    while is_above(start @ squares[-1], 2 ** (len(squares) - 1)).any():
        if len(squares) > _MOST_DOUBLINGS:
            raise KernelError(f"the answer is over 2^{_MOST_DOUBLINGS}; the rates differ too much")
        step = _followed_by(step, step)
        squares.append(_restore_total(step))
    row, count = start, np.zeros((1, 1), dtype=np.int64)
    for bit, square in reversed(list(enumerate(squares))):
        goes_on = is_above(further := row @ square, count + 2**bit)
        row, count = np.where(goes_on, further, row), count + goes_on * 2**bit
    return count + 1
