"""Eight traces side by side, for a kernel whose loops the compiler cannot put on vector registers.

In a kernel, each element of a `Lanes` array is eight float64 values, one from each trace. They
take + − * / with each other and with plain numbers. `a > b` gives a mask, and `a & mask` is 0
where the mask does not hold. Each lane rounds just as one trace alone would.
"""

from __future__ import annotations

import operator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jobrunner.traces.arrays import Floats

LANES = 8
LANE_SET = np.dtype((np.void, 8 * LANES))

Lanes = NDArray[Any]


def zero_lanes(*shape: int) -> tuple[Lanes, Floats]:
    """Make an array of `Lanes`, and a view of it as plain numbers with the lane as last axis."""
    size = int(np.prod(shape)) * LANE_SET.itemsize
    room = np.zeros(size + LANE_SET.itemsize, np.uint8)
    aligned = room[-room.ctypes.data % LANE_SET.itemsize :][:size]
    return aligned.view(LANE_SET).reshape(shape), aligned.view(np.float64).reshape(*shape, LANES)


@cache
def numba_type() -> Any:
    """Teach numba the elements of `Lanes`, and return their type."""
    from llvmlite import ir
    from numba import extending, types

    class LaneSet(types.Type):  # type: ignore[misc]
        pass

    lane_set, vector = LaneSet("LaneSet"), ir.VectorType(ir.DoubleType(), LANES)
    bits = ir.VectorType(ir.IntType(64), LANES)
    extending.register_model(LaneSet)(
        lambda manager, kind: extending.models.PrimitiveModel(manager, kind, vector)
    )

    def spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
        if kind == lane_set:
            return value
        number, values = context.cast(builder, value, kind, types.float64), vector(None)
        for lane in range(LANES):
            values = builder.insert_element(values, number, ir.IntType(32)(lane))
        return values

    def teach(operation: Any, build: Any) -> None:
        @extending.type_callable(operation)  # type: ignore[untyped-decorator]
        def typed(context: Any) -> Any:
            return lambda left, right: lane_set if lane_set in (left, right) else None

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = zip(values, signature.args, strict=True)
            return build(builder, *(spread(context, builder, *each) for each in given))

        for kinds in ((lane_set, lane_set), (lane_set, types.Number), (types.Number, lane_set)):
            extending.lower_builtin(operation, *kinds)(lower)

    for name in ("add", "sub", "mul", "truediv"):
        instruction = getattr(ir.IRBuilder, "f" + name.removeprefix("true"))
        teach(getattr(operator, name), instruction)
        teach(getattr(operator, "i" + name), instruction)
    teach(operator.gt, lambda b, x, y: b.bitcast(b.sext(b.fcmp_ordered(">", x, y), bits), vector))
    teach(
        operator.and_,
        lambda b, x, y: b.bitcast(b.and_(b.bitcast(x, bits), b.bitcast(y, bits)), vector),
    )
    return lane_set
