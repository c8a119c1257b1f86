"""One block's variables in vector registers. numba vectorises only loops, and ours are too short for that."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_FLAGS = ("contract", "reassoc", "nsz")


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width, self.vector = width, ir.VectorType(ir.DoubleType(), width)
        super().__init__(f"Lanes({width})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, kind.vector)


def _of(shape: Any) -> _Lanes:
    return _Lanes(sum(len(part) for part in shape))


def _pointer(context: Any, builder: Any, kinds: tuple, array: Any, index: Any, lanes: _Lanes) -> Any:
    """To the last dimension of an array, at indices into the others that are not negative."""
    given = zip(cgutils.unpack_tuple(builder, index), kinds[1], strict=True)
    indices = [
        *(context.cast(builder, own, kind, types.intp) for own, kind in given),
        context.get_constant(types.intp, 0),
    ]
    entry = cgutils.get_item_pointer(
        context, builder, kinds[0], context.make_array(kinds[0])(context, builder, array), indices
    )
    return builder.bitcast(entry, lanes.vector.as_pointer())


def _spread(builder: Any, number: Any, lanes: _Lanes) -> Any:
    vector = ir.Constant(lanes.vector, ir.Undefined)
    for place in range(lanes.width):
        vector = builder.insert_element(vector, number, ir.IntType(32)(place))
    return vector


@intrinsic
def _zeros(typing_context: Any, shape: Any) -> tuple:
    return _of(shape)(shape), lambda *_: ir.Constant(_of(shape).vector, None)


@intrinsic
def _load(typing_context: Any, shape: Any, array: Any, index: Any) -> tuple:
    def generate(context: Any, builder: Any, signature: Any, arguments: tuple) -> Any:
        return builder.load(_pointer(context, builder, (array, index), arguments[1], arguments[2], _of(shape)), align=8)

    return _of(shape)(shape, array, index), generate


@intrinsic
def _store(typing_context: Any, array: Any, index: Any, lanes: Any) -> tuple:
    def generate(context: Any, builder: Any, signature: Any, arguments: tuple) -> None:
        builder.store(
            arguments[2], _pointer(context, builder, (array, index), arguments[0], arguments[1], lanes), align=8
        )

    return types.void(array, index, lanes), generate


@intrinsic
def _plus(typing_context: Any, total: Any, factor: Any, lanes: Any) -> tuple:
    def generate(context: Any, builder: Any, signature: Any, arguments: tuple) -> Any:
        factors = arguments[1] if isinstance(factor, _Lanes) else _spread(builder, arguments[1], lanes)
        return builder.fadd(arguments[0], builder.fmul(factors, arguments[2], flags=_FLAGS), flags=_FLAGS)

    return lanes(total, factor, lanes), generate


@intrinsic
def _lane(typing_context: Any, lanes: Any, place: Any) -> tuple:
    return types.float64(lanes, place), lambda _, builder, __, arguments: builder.extract_element(*arguments)


@intrinsic
def _summed(typing_context: Any, lanes: Any) -> tuple:
    def generate(context: Any, builder: Any, signature: Any, arguments: tuple) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), lanes.vector])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{lanes.width}f64")
        return builder.call(function, [ir.DoubleType()(0.0), arguments[0]], fastmath=_FLAGS)

    return types.float64(lanes), generate


zeros = cast(Callable[[Any], Any], _zeros)
"""(shape) -> lanes."""
load = cast(Callable[[Any, Any, tuple], Any], _load)
"""(shape, contiguous array, indices) -> the lanes in its last dimension."""
store = cast(Callable[[Any, tuple, Any], None], _store)
"""(contiguous array, indices, lanes)."""
plus = cast(Callable[[Any, Any, Any], Any], _plus)
"""(total, factor, lanes) -> total + factor * lanes. The factor is a number, or lanes."""
lane = cast(Callable[[Any, int], float], _lane)
"""(lanes, place) -> that number."""
summed = cast(Callable[[Any], float], _summed)
"""(lanes) -> their sum."""
