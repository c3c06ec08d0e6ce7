"""Arithmetic on rows of 16 numbers, in vector registers."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from .jit import inline
from .types import Floats

LANES = 16
_numba: Any = numba


@inline
def clear(row: Floats) -> None:
    for lane in range(LANES):
        row[lane] = 0.0


@inline
def multiply(row: Floats, factor: float) -> None:
    for lane in range(LANES):
        row[lane] *= factor


def _interpreted(row: Floats, factor: float, other: Floats) -> None:
    """Add ``factor * other`` to ``row``."""
    row += factor * other


def _compiled(_: Any, row: Any, factor: Any, other: Any) -> Any:
    # Numba would not vectorise the loop, since it cannot tell that the rows do not overlap.
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), LANES)
        index = ir.IntType(32)
        array = context.make_array(signature.args[0])
        ours, theirs = (
            builder.bitcast(array(context, builder, value).data, vector.as_pointer())
            for value in values[::2]
        )
        factors = builder.insert_element(vector(None), values[1], index(0))
        factors = builder.shuffle_vector(factors, factors, ir.VectorType(index, LANES)(None))
        product = builder.fmul(factors, builder.load(theirs, align=8))
        builder.store(builder.fadd(builder.load(ours, align=8), product), ours, align=8)
        return context.get_dummy_value()

    return numba.none(numba.float64[::1], numba.float64, numba.float64[::1]), generate


add_scaled: Any = _interpreted if _numba.config.DISABLE_JIT else intrinsic(_compiled)
