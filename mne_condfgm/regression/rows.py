"""The gradient's upkeep: subtract mixes of rows of the Gram matrix."""

import numpy as np

from .jit import helper

_LANES = 16  # Rows of whole vectors leave the compiler's loops no odd ends.


@helper
def padded_rows(n_slices: int, n_rows: int, length: int) -> np.ndarray:
    """Allocate single-precision rows of whole vectors, each on a cache line."""
    padded = -(-length // _LANES) * _LANES
    size = n_slices * n_rows * padded
    buffer = np.empty(size + _LANES, np.float32)
    skip = -(np.int64(buffer.ctypes.data) // 4) % _LANES
    return buffer[skip : skip + size].reshape(n_slices, n_rows, padded)


@helper
def subtract_rows(
    gram: np.ndarray, block: int, steps: np.ndarray, drift: np.ndarray
) -> None:
    """Add to ``drift`` what one block's step does to the negative gradient.

    Parameters
    ----------
    gram : ndarray, shape (n_slices, n_columns, n_padded)
    block : int
    steps : ndarray, shape (n_blocks, n_slices * width * n_responses)
    drift : ndarray of the type of ``gram``, shape (n_slices, n_responses, n_padded)
    """
    n_slices, n_responses, _ = drift.shape
    width = width_of(drift, steps.shape[1])
    stride = width * n_responses
    rounded, length = gram.dtype.type, np.uint64(drift.shape[2])
    for r in range(n_responses):
        a = 0
        while a < width:  # Several rows a pass: memory traffic is the limit.
            i, count = block * width + a, 5 if a + 5 <= width else min(width - a, 2)
            v = a * n_responses + r
            if count == 1:
                for s in range(n_slices):
                    first = rounded(steps[block, np.uint64(s * stride + v)])
                    for c in range(length):
                        drift[s, r, c] -= first * gram[s, i, c]
            elif count == 2:
                for s in range(n_slices):
                    first = rounded(steps[block, np.uint64(s * stride + v)])
                    second = rounded(
                        steps[block, np.uint64(s * stride + v + n_responses)]
                    )
                    for c in range(length):
                        drift[s, r, c] -= (
                            first * gram[s, i, c] + second * gram[s, i + 1, c]
                        )
            else:  # Only full blocks are so wide, and they have one slice.
                first = rounded(steps[block, v])
                second = rounded(steps[block, v + n_responses])
                third = rounded(steps[block, v + 2 * n_responses])
                fourth = rounded(steps[block, v + 3 * n_responses])
                fifth = rounded(steps[block, v + 4 * n_responses])
                for c in range(length):
                    drift[0, r, c] -= (
                        first * gram[0, i, c]
                        + second * gram[0, i + 1, c]
                        + third * gram[0, i + 2, c]
                        + fourth * gram[0, i + 3, c]
                        + fifth * gram[0, i + 4, c]
                    )
            a += count


@helper
def places_in(drift: np.ndarray, n_values: int) -> np.ndarray:
    """Return where the values of the first block lie in the flattened ``drift``."""
    _, n_responses, length = drift.shape
    width, places = width_of(drift, n_values), np.empty(n_values, np.uint64)
    for v in range(n_values):
        column, r = divmod(v, n_responses)
        places[v] = (column // width * n_responses + r) * length + column % width
    return places


@helper
def width_of(drift: np.ndarray, n_values: int) -> int:
    """Return the number of columns in a block."""
    return n_values // (drift.shape[0] * drift.shape[1])


@helper
def absorb(drift: np.ndarray, places: np.ndarray, gradient: np.ndarray) -> None:
    """Move ``drift`` into ``gradient``, which has shape (n_blocks, n_values)."""
    flat, width = drift.reshape(drift.size), width_of(drift, len(places))
    for k in range(len(gradient)):
        first = np.uint64(k * width)
        for v in range(len(places)):
            gradient[k, v] += flat[first + places[v]]
    flat.fill(0)
