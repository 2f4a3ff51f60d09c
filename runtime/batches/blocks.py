"""Runs a closed form over large arrays, in blocks that stay in the processor's cache."""

import itertools
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from symqueue.runtime.kernels.arrays import Array

_BLOCK_POINTS = 16_384
_POINTS_PER_THREAD = 1 << 18


def all_within(values: Array, low: float, high: float) -> bool:
    """False for a NaN too."""
    return bool(low <= values.min() and values.max() <= high)


def in_blocks(
    formula: Callable[..., bool],
    registers: int,
    threads: int,
    fallback: Callable[..., Any],
    *values: Any,
) -> Any:
    """`formula(out, scratch, *values)` on each block, or `fallback(*values)` if it is False."""
    arrays = [np.asarray(value) for value in values]
    if any(array.dtype.kind not in "iuf" for array in arrays):
        return fallback(*values)
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        return fallback(*values)
    result = np.empty(shape or 1)
    arrays = [np.broadcast_to(array, result.shape) for array in arrays]
    blocks = _block_indices(result.shape) if result.size else []

    def fill(first: int, last: int) -> None:
        scratch = np.empty((registers, min(result.size, _BLOCK_POINTS)))
        buffers = np.empty((len(arrays), scratch.shape[1]))
        with np.errstate(all="ignore"):
            for block in blocks[first:last]:
                out = result[block].reshape(-1)
                inputs = list(map(_flat_floats, (array[block] for array in arrays), buffers))
                if not formula(out, scratch[:, : len(out)], *inputs):
                    out[:] = fallback(*inputs)

    threads = min(threads, result.size // _POINTS_PER_THREAD)
    if threads > 1:
        edges = [len(blocks) * part // threads for part in range(threads + 1)]
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(fill, edges, edges[1:]))
    else:
        fill(0, len(blocks))
    return result if shape else result.item()


# NumPy's buffered nditer does the work of these two, but before 2.3 it leaves buffers unfilled.
def _block_indices(shape: tuple[int, ...]) -> list[tuple[Any, ...]]:
    """Indices that cut a C-ordered array into contiguous blocks."""
    axis = next(n for n in range(len(shape)) if math.prod(shape[n + 1 :]) <= _BLOCK_POINTS)
    height = _BLOCK_POINTS // math.prod(shape[axis + 1 :])
    bands = [slice(top, top + height) for top in range(0, shape[axis], height)]
    return list(itertools.product(*map(range, shape[:axis]), bands))


def _flat_floats(block: Array, buffer: Array) -> Array:
    """The block as a contiguous row of floats, copied into the buffer if it is not one."""
    if block.dtype == float and block.flags.c_contiguous and block.flags.aligned:
        return block.reshape(-1)
    flat = buffer[: block.size]
    flat.reshape(block.shape)[...] = block
    flat.flags.writeable = False  # as the other kind is, so that Numba compiles one signature
    return flat
