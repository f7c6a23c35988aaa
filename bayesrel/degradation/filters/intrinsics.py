"""Two low-level tools for numba kernels: function pointers, and a matrix-vector product in SIMD instructions.

The product is the grid filter's inner loop, over windows of a few dozen cells. At that length the compiler's own
vectorised loops spend most of their time on set-up and remainders, so this one keeps a block of sums in registers. LLVM
lowers it for any processor.
"""

from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayesrel.runtime.jit import njit

BLOCK = 16
"""`matvec` reads and writes whole blocks, so every array passed to it needs this many spare cells at its end."""


@cache
def address_of(function: Any, signature: Any) -> int:
    """Where a kernel's code lies in this process. A kernel that takes an address is compiled once for all functions.

    numba's own function values do the same, but each call from Python then costs a millisecond to find their types.
    """
    compiled = function.get_compile_result(signature)
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def caller(signature: Any) -> Any:
    """Gives `call(address, arguments)`, by which a kernel calls the function at an `address_of` this signature."""
    result_type, argument_types = signature.return_type, signature.args

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        convention, arguments = context.call_conv, cgutils.unpack_tuple(builder, values[1])
        function = builder.inttoptr(values[0], convention.get_function_type(result_type, argument_types).as_pointer())
        status, result = convention.call_function(builder, function, result_type, argument_types, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    @intrinsic
    def call(_: Any, address: Any, arguments: Any) -> Any:
        return result_type(types.int64, types.Tuple(argument_types)), generate

    return call


@intrinsic
def _matvec_block(
    _: Any, out: Any, at: Any, weights: Any, first: Any, count: Any, rows: Any, start: Any, stride: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _, at, _, first, count, _, start, stride = arguments
        out, weights, rows = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 2, 5)
        )
        vector = ir.VectorType(ir.DoubleType(), BLOCK)
        lanes = ir.Constant(ir.VectorType(ir.IntType(32), BLOCK), None)

        def block_at(data: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())

        def add(total: Any, i: Any) -> None:
            weight = builder.load(builder.gep(weights, [builder.add(first, i)]))
            single = builder.insert_element(ir.Constant(vector, None), weight, ir.IntType(32)(0))
            row = builder.load(block_at(rows, builder.add(start, builder.mul(i, stride))), align=8)
            term = builder.fmul(builder.shuffle_vector(single, single, lanes), row, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)

        # Two running sums, so that one addition need not wait for the last.
        even, odd = (cgutils.alloca_once_value(builder, ir.Constant(vector, None)) for _ in range(2))
        one = count.type(1)
        with cgutils.for_range(builder, builder.ashr(count, one)) as loop:
            add(even, builder.shl(loop.index, one))
            add(odd, builder.add(builder.shl(loop.index, one), one))
        with builder.if_then(builder.trunc(count, ir.IntType(1))):
            add(even, builder.sub(count, one))
        builder.store(builder.fadd(builder.load(even), builder.load(odd)), block_at(out, at), align=8)

    index = types.int64
    return types.void(out, index, weights, index, index, rows, index, index), generate


@njit(inline="always")
def matvec(
    out: np.ndarray,
    at: int,
    size: int,
    weights: np.ndarray,
    first: int,
    count: int,
    rows: np.ndarray,
    start: int,
    stride: int,
) -> None:
    """Set out[at + j] = Σᵢ weights[first + i] * rows[start + i * stride + j], over i < `count`, for each j < `size`.

    A stride of -1 gives a convolution, 1 a correlation, and the width of a table a weighted sum of its rows.
    """
    for j in range(0, size, BLOCK):
        _matvec_block(out, at + j, weights, first, count, rows, start + j, stride)
