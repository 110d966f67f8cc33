"""Teaches numba the operations of `lanes.py`, as LLVM vector instructions.

Explicit vectors do not depend on the optimiser's mood, and LLVM splits them to suit any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from gmrf_unmix.native import lanes
from gmrf_unmix.native.lanes import LANES, RUN

Emitter = Callable[..., Any]


class LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: LanesType) -> None:
        element = manager.lookup(lanes_type.dtype).get_value_type()
        super().__init__(manager, lanes_type, ir.VectorType(element, LANES))


def array_at(context: Any, builder: Any, array_type: Any, address: Any, shape: list[Any]) -> Any:
    """A C-ordered array over memory that someone else owns."""
    array = context.make_array(array_type)(context, builder)
    itemsize = cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(array_type.dtype)))
    strides = [itemsize]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.bitcast(address, array.data.type)
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None)
    return array._getvalue()


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    order = list(order)
    return builder.shuffle_vector(first, second, ir.VectorType(cgutils.int32_t, len(order))(order))


def _as_vector(context: Any, builder: Any, value: Any, value_type: Any, wanted: LanesType) -> Any:
    vector_type = context.get_value_type(wanted)
    if value_type == wanted:
        return value
    number = context.cast(builder, value, value_type, wanted.dtype)
    vector = builder.insert_element(vector_type(ir.Undefined), number, cgutils.int32_t(0))
    return _shuffle(builder, vector, vector, [0] * LANES)


def _lane_wise(function: Any, emit: Emitter, *, returns: Any = None) -> None:
    """Define `function` for any mix of Lanes and numbers; `emit` sees vectors only."""

    def lanes_among(argument_types: Any) -> LanesType | None:
        found = {each for each in argument_types if not isinstance(each, types.Number)}
        return found.pop() if len(found) == 1 and isinstance(next(iter(found)), LanesType) else None

    def result(first: Any, second: Any = types.intp, third: Any = types.intp) -> Any:
        found = lanes_among((first, second, third))
        return found and (returns or found)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wanted = lanes_among(signature.args)
        assert wanted is not None
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair, wanted) for pair in pairs))

    type_callable(function)(lambda context: result)
    lower_builtin(function, LanesType, types.VarArg(types.Any))(lower)
    lower_builtin(function, types.Number, LanesType)(lower)


def _arithmetic(instruction: str) -> Emitter:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract", "nsz"))


def _positive(builder: Any, test: Any) -> Any:
    return builder.fcmp_ordered(">", test, test.type(None))


def _any_positive(builder: Any, test: Any) -> Any:
    bits = builder.bitcast(_positive(builder, test), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _lane_wise(getattr(operator, _name), _arithmetic(_instruction))
    _lane_wise(getattr(operator, f"i{_name}"), _arithmetic(_instruction))
_lane_wise(operator.neg, lambda builder, a: builder.fneg(a))
_lane_wise(lanes.maximum, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_lane_wise(lanes.minimum, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_lane_wise(lanes.where_positive, lambda builder, test, a, b: builder.select(_positive(builder, test), a, b))
_lane_wise(lanes.any_positive, _any_positive, returns=types.boolean)

type_callable(lanes.spread)(lambda context: lambda number: LanesType(number))
type_callable(lanes.as_lanes)(
    lambda context: lambda array: types.Array(LanesType(array.dtype), array.ndim - 1, "C", aligned=False)
)
type_callable(lanes.gather)(lambda context: lambda image, starts, offset: types.UniTuple(LanesType(image.dtype), RUN))
type_callable(lanes.scatter_add)(lambda context: lambda image, starts, offset, values: types.none)


@lower_builtin(lanes.spread, types.Float)
def _spread(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _as_vector(context, builder, arguments[0], signature.args[0], signature.return_type)


@lower_builtin(lanes.as_lanes, types.Array)
def _as_lanes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    shape = cgutils.unpack_tuple(builder, array.shape)[:-1]
    return array_at(context, builder, signature.return_type, array.data, shape)


def _data(context: Any, builder: Any, signature: Any, arguments: Any, position: int) -> Any:
    return context.make_array(signature.args[position])(context, builder, arguments[position]).data


def _run_pointers(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Where each lane's run of pixels lies."""
    image, starts = (_data(context, builder, signature, arguments, position) for position in (0, 1))
    origin = builder.gep(image, [arguments[2]])
    run_type = ir.VectorType(context.get_data_type(signature.args[0].dtype), RUN).as_pointer()
    offsets = (builder.load(cgutils.gep(builder, starts, lane)) for lane in range(LANES))
    return [builder.bitcast(builder.gep(origin, [offset]), run_type) for offset in offsets]


@lower_builtin(lanes.gather, types.Array, types.Array, types.Integer)
def _gather(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    runs = [builder.load(run, align=1) for run in _run_pointers(context, builder, signature, arguments)]
    vectors = [_shuffle(builder, *pair, range(LANES)) for pair in zip(runs[::2], runs[1::2], strict=True)]
    # Parting even from odd elements, log2(RUN) times over, transposes the block.
    for _ in range(RUN.bit_length() - 1):
        pairs = list(zip(vectors[::2], vectors[1::2], strict=True))
        vectors = [_shuffle(builder, *pair, range(odd, 2 * LANES, 2)) for odd in (0, 1) for pair in pairs]
    return context.make_tuple(builder, signature.return_type, vectors)


@lower_builtin(lanes.scatter_add, types.Array, types.Array, types.Integer, types.Array)
def _scatter_add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    values = _data(context, builder, signature, arguments, 3)
    vectors = [builder.load(cgutils.gep(builder, values, step), align=1) for step in range(RUN)]
    zipped = [index // 2 + index % 2 * LANES for index in range(2 * LANES)]
    for _ in range(RUN.bit_length() - 1):
        pairs = list(zip(vectors[: RUN // 2], vectors[RUN // 2 :], strict=True))
        vectors = [_shuffle(builder, *pair, half) for pair in pairs for half in (zipped[:LANES], zipped[LANES:])]
    runs = [_shuffle(builder, vector, vector, range(at, at + RUN)) for vector in vectors for at in (0, RUN)]
    for pointer, run in zip(_run_pointers(context, builder, signature, arguments), runs, strict=True):
        builder.store(builder.fadd(builder.load(pointer, align=1), run), pointer, align=1)
    return context.get_dummy_value()
