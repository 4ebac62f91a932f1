"""The processor's arithmetic limit: additions and multiplications a second on one core, with nothing to wait for.

They aren't fused, as the kernel's aren't: not every processor can, and the rounding would differ.
"""

import time

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

CHAINS = 7  # of each operation: they and their one operand fit 16 registers
ROUNDS = 20_000_000


def loop_of(width):
    """A compiled loop of independent operations on vectors of `width` doubles."""
    vector = ir.VectorType(ir.DoubleType(), width)

    @intrinsic
    def chains(_, rounds, number):
        def generate(context, builder, signature, args):
            operand = vector(list(map(float, range(width))))
            for place in range(width):
                operand = builder.insert_element(operand, args[1], ir.IntType(32)(place))
            # Each starts from other numbers, or the compiler would work out only one.
            starts = [vector([1.5 + chain + place / 16 for place in range(width)]) for chain in range(2 * CHAINS)]
            values = [cgutils.alloca_once_value(builder, start) for start in starts]
            with cgutils.for_range(builder, args[0]):
                for value, operation in zip(values, [builder.fadd, builder.fmul] * CHAINS, strict=True):
                    builder.store(operation(builder.load(value), operand), value)
            total = args[1]
            for value in values:
                for place in range(width):
                    total = builder.fadd(total, builder.extract_element(builder.load(value), ir.IntType(32)(place)))
            return total

        return types.float64(types.int64, types.float64), generate

    return numba.njit("float64(int64, float64)")(lambda rounds, number: chains(rounds, number))


def operations_per_second():
    """At the best width of vector."""
    rates = []
    for width in (2, 4, 8):
        loop = loop_of(width)
        for _ in range(5):
            started = time.thread_time()
            loop(ROUNDS, 1.0)
            rates.append(ROUNDS * 2 * CHAINS * width / (time.thread_time() - started))
    return max(rates)
