"""Arithmetic on whole rows of 16 numbers, in vector registers.

Numba leaves a loop this short unvectorised, since it cannot tell that two rows do not overlap.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from .types import Floats

LANES = 16
_numba: Any = numba


def _interpreted(a: float, x: Floats, i: int, b: float, y: Floats, j: int) -> None:
    """Set ``x[i]`` to ``a x[i] + b y[j]``. Both arrays are contiguous, and (rows, LANES)."""
    x[i] = a * x[i] + b * y[j]


def _compiled(_: Any, a: Any, x: Any, i: Any, b: Any, y: Any, j: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, index = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
        rows, terms = [], []
        for k in (0, 3):
            data = context.make_array(signature.args[k + 1])(context, builder, values[k + 1]).data
            rows.append(builder.gep(builder.bitcast(data, vector.as_pointer()), [values[k + 2]]))
            factor = builder.insert_element(vector(None), values[k], index(0))
            factor = builder.shuffle_vector(factor, factor, ir.VectorType(index, LANES)(None))
            terms.append(builder.fmul(factor, builder.load(rows[-1], align=8)))
        builder.store(builder.fadd(*terms), rows[0], align=8)
        return context.get_dummy_value()

    term = (numba.float64, numba.float64[:, ::1], numba.int64)
    return numba.none(*term, *term), generate


blend: Any = _interpreted if _numba.config.DISABLE_JIT else intrinsic(_compiled)
