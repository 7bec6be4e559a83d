"""Eight float32 values as one SIMD register, for numba loops too short for it to vectorise."""

import operator

from llvmlite import ir
from numba import float32, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(types.Type):
    pass


_lanes = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context, builder, kind, array, index):
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@intrinsic
def load(_, array, index):
    """From a contiguous float32 array, at a flat index."""

    def emit(context, builder, signature, values):
        return builder.load(_address(context, builder, array, *values), align=4)

    return _lanes(array, types.intp), emit


@intrinsic
def store(_, array, index, lanes):
    def emit(context, builder, signature, values):
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)

    return types.none(array, types.intp, _lanes), emit


@intrinsic
def spread(_, number):
    def emit(context, builder, signature, values):
        first = builder.insert_element(_VECTOR(None), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(float32), emit


@intrinsic
def total(_, lanes):
    def emit(context, builder, signature, values):
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), _VECTOR])
        add = cgutils.get_or_insert_function(builder.module, kind, "llvm.vector.reduce.fadd.v8f32")
        return builder.call(add, [ir.FloatType()(0), *values], fastmath=("reassoc",))

    return float32(_lanes), emit


@intrinsic
def if_less(_, left, right, then, otherwise):
    def emit(context, builder, signature, values):
        return builder.select(builder.fcmp_ordered("<", *values[:2]), *values[2:])

    return _lanes(*[_lanes] * 4), emit


@intrinsic
def differ(_, left, right):
    def emit(context, builder, signature, values):
        bits = builder.bitcast(builder.fcmp_ordered("!=", *values), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_lanes, _lanes), emit


def _define(operation, instruction: str) -> None:
    @intrinsic
    def apply(_, left, right):
        def emit(context, builder, signature, values):
            return getattr(builder, instruction)(*values)

        return _lanes(_lanes, _lanes), emit

    @overload(operation)
    def _(left, right):
        return (lambda left, right: apply(left, right)) if left == right == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
