"""The gradient's upkeep: subtract mixes of rows of the Gram matrix.

The rows are short. A loop that the compiler vectorises by itself spends most of its
time on overlap checks and odd ends, so the innermost one is given as vector code.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from .jit import helper

_LANES = 16  # Values in a vector. LLVM splits it to suit the processor.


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
    for s in range(n_slices):
        for r in range(n_responses):
            a = 0
            while a < width:  # Several rows a pass: memory traffic is the limit.
                row, first = (s, block * width + a), steps[block, s, a, r]
                if a + 5 <= width:
                    five = (
                        first,
                        steps[block, s, a + 1, r],
                        steps[block, s, a + 2, r],
                        steps[block, s, a + 3, r],
                        steps[block, s, a + 4, r],
                    )
                    a += _subtract_mix(drift, (s, r), gram, row, five)
                elif a + 2 <= width:
                    two = first, steps[block, s, a + 1, r]
                    a += _subtract_mix(drift, (s, r), gram, row, two)
                else:
                    a += _subtract_mix(drift, (s, r), gram, row, (first,))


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


@intrinsic
def _subtract_mix(
    _: Any, out: Any, place: Any, matrix: Any, row: Any, weights: Any
) -> Any:
    """Do ``out[place] -= weights @ matrix[s, i : i + n]`` for row (s, i); return n."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        index = context.get_value_type(types.intp)
        scalar = context.get_value_type(out.dtype)
        target = context.make_array(out)(context, builder, values[0])
        source = context.make_array(matrix)(context, builder, values[2])
        s, i = cgutils.unpack_tuple(builder, values[3])

        def start_of(kind: Any, array: Any, *indices: Any) -> Any:
            place = [*indices, index(0)]
            return cgutils.get_item_pointer(context, builder, kind, array, place)

        first = start_of(out, target, *cgutils.unpack_tuple(builder, values[1]))
        terms = [
            (
                context.cast(builder, weight, weights.dtype, out.dtype),
                start_of(matrix, source, s, builder.add(i, index(n))),
            )
            for n, weight in enumerate(cgutils.unpack_tuple(builder, values[4]))
        ]
        length = builder.extract_value(target.shape, 2)
        whole = builder.and_(length, index(-_LANES))
        for lanes, start, stop in ((_LANES, index(0), whole), (1, whole, length)):
            vector = ir.VectorType(scalar, lanes)
            zeros = ir.VectorType(ir.IntType(32), lanes)(None)
            with cgutils.for_range_slice(builder, start, stop, index(lanes)) as (c, _):
                pointers = [
                    builder.bitcast(builder.gep(pointer, [c]), vector.as_pointer())
                    for pointer in (first, *(pointer for _, pointer in terms))
                ]
                total, *rows = (builder.load(p, align=1) for p in pointers)
                for (weight, _), loaded in zip(terms, rows):
                    spread = builder.insert_element(vector(None), weight, index(0))
                    spread = builder.shuffle_vector(spread, spread, zeros)
                    product = builder.fmul(spread, loaded, flags=["contract"])
                    total = builder.fsub(total, product, flags=["contract"])
                builder.store(total, pointers[0], align=1)
        return index(len(terms))

    assert out.dtype == matrix.dtype and out.layout == matrix.layout == "C"
    return types.intp(out, place, matrix, row, weights), generate
