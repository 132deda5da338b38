"""The random words of a block of trials."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ibm.kernel.intrinsics import intrinsic
from ibm.kernel.state import STREAMS


@intrinsic
def fill(typing_context: Any, words: Any, count: Any, streams: Any) -> Any:
    """Fill words[:count] from all streams in turn. It is `variates.sfc64` on vectors, which stay in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.IntType(64), STREAMS)

        def every(number: int) -> Any:
            return ir.Constant(vector, [number] * STREAMS)

        def place(argument: int, index: Any) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, arguments[argument])
            return builder.gep(builder.bitcast(array.data, vector.as_pointer()), [index])

        stored = [place(2, cgutils.intp_t(part)) for part in range(4)]
        state = [cgutils.alloca_once_value(builder, builder.load(part, align=8)) for part in stored]
        with cgutils.for_range(builder, builder.udiv(arguments[1], cgutils.intp_t(STREAMS))) as loop:
            a, b, c, counter = map(builder.load, state)
            word = builder.add(builder.add(a, b), counter)
            rotated = builder.or_(builder.shl(c, every(24)), builder.lshr(c, every(40)))
            builder.store(word, place(0, loop.index), align=8)
            builder.store(builder.xor(b, builder.lshr(b, every(11))), state[0])
            builder.store(builder.add(c, builder.shl(c, every(3))), state[1])
            builder.store(builder.add(rotated, word), state[2])
            builder.store(builder.add(counter, every(1)), state[3])
        for part, value in zip(stored, state):
            builder.store(builder.load(value), part, align=8)
        return context.get_dummy_value()

    return types.void(words, types.intp, streams), generate
