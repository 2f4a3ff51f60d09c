"""Runs a closed form over large arrays, in blocks that stay in the processor's cache."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .arrays import Array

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
        result = np.empty(np.broadcast_shapes(*(array.shape for array in arrays)))
    except ValueError:
        return fallback(*values)

    def fill(first: int, last: int) -> None:
        access: Any = [["writeonly", "contig"]] + [["readonly", "contig"]] * len(arrays)
        blocks = np.nditer(
            [result, *arrays],
            ["external_loop", "buffered", "ranged", "zerosize_ok"],
            access,
            op_dtypes=[float] * len(access),
            casting="same_kind",
            order="C",
            buffersize=_BLOCK_POINTS,
        )
        blocks.iterrange = first, last  # type: ignore[misc]
        scratch = np.empty((registers, min(result.size, _BLOCK_POINTS)))
        with blocks, np.errstate(all="ignore"):
            for out, *inputs in blocks:
                if not formula(out, scratch[:, : len(out)], *inputs):
                    out[:] = fallback(*inputs)

    threads = min(threads, result.size // _POINTS_PER_THREAD)
    if threads > 1:
        edges = [result.size * part // threads for part in range(threads + 1)]
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(fill, edges, edges[1:]))
    else:
        fill(0, result.size)
    return result if result.ndim else result.item()
