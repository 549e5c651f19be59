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
    steps : ndarray, shape (n_blocks, n_slices, width, n_responses)
    drift : ndarray of the type of ``gram``, shape (n_slices, n_responses, n_padded)
    """
    _, n_slices, width, n_responses = steps.shape
    rounded, length = gram.dtype.type, np.uint64(drift.shape[2])
    for s in range(n_slices):
        for r in range(n_responses):
            a = 0
            while a < width:  # Several rows a pass: memory traffic is the limit.
                i, first = block * width + a, rounded(steps[block, s, a, r])
                if a + 5 <= width:
                    second = rounded(steps[block, s, a + 1, r])
                    third = rounded(steps[block, s, a + 2, r])
                    fourth = rounded(steps[block, s, a + 3, r])
                    fifth = rounded(steps[block, s, a + 4, r])
                    for c in range(length):
                        drift[s, r, c] -= (
                            first * gram[s, i, c]
                            + second * gram[s, i + 1, c]
                            + third * gram[s, i + 2, c]
                            + fourth * gram[s, i + 3, c]
                            + fifth * gram[s, i + 4, c]
                        )
                    a += 5
                elif a + 2 <= width:
                    second = rounded(steps[block, s, a + 1, r])
                    for c in range(length):
                        drift[s, r, c] -= (
                            first * gram[s, i, c] + second * gram[s, i + 1, c]
                        )
                    a += 2
                else:
                    for c in range(length):
                        drift[s, r, c] -= first * gram[s, i, c]
                    a += 1


@helper
def absorb(drift: np.ndarray, gradient: np.ndarray) -> None:
    """Move ``drift`` into ``gradient``, which has the shape of coefficients."""
    n_blocks, n_slices, width, n_responses = gradient.shape
    for k in range(n_blocks):
        for s in range(n_slices):
            for a in range(width):
                column = np.uint64(k * width + a)
                for r in range(n_responses):
                    gradient[k, s, a, r] += drift[s, r, column]
                    drift[s, r, column] = 0
