"""Determinants and adjugates, for Cramer's rule."""

import numpy as np

from symqueue.runtime.kernels.arrays import Array


def determinant_by_sums(matrix: Array, sums: Array) -> Array:
    """The determinant of a matrix whose row sums are known accurately.

    Beside a singular generator the diagonal has lost what the sums still hold, so each pivot is
    taken from them. Where a pivot would cancel in that form, ordinary elimination is used.
    """
    size = matrix.shape[-1]
    matrix, sums = np.broadcast_arrays(matrix, sums)
    work = np.concatenate([matrix, sums[..., :1]], axis=-1)
    product = np.ones(matrix.shape[:-2], work.dtype)
    is_safe = np.ones(matrix.shape[:-2], bool)
    carried = np.abs(work[..., size])  # the size of the terms that each sum is made of
    for k in range(size):
        onward = work[..., k, k + 1 : size]
        pivot = work[..., k, size] - onward.sum(axis=-1)
        is_safe &= 4 * np.abs(pivot) >= np.abs(onward).sum(axis=-1) + carried[..., k]
        product = product * pivot
        shares = work[..., k + 1 :, k] / np.where(pivot == 0, 1, pivot)[..., None]
        work[..., k + 1 :, k + 1 :] -= shares[..., None] * work[..., None, k, k + 1 :]
        carried[..., k + 1 :] += np.abs(shares) * carried[..., k, None]
    return np.where(is_safe, product, np.linalg.det(matrix))[..., None, None]


def adjugate_by_minors(matrix: Array) -> Array:
    """The transposed cofactors. Unlike the inverse, they exist where the matrix is singular."""
    size = matrix.shape[-1]
    result = np.empty_like(matrix)
    for i, j in np.ndindex(size, size):
        minor = np.delete(np.delete(matrix, i, axis=-2), j, axis=-1)
        result[..., j, i] = (-1) ** (i + j) * np.linalg.det(minor)
    return result
