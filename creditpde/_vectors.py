"""A vector of eight numbers as a Numba type, for loops whose sums must stay in registers.

The compiler vectorises a loop, but cannot carry vectors through an outer one. Only `_jit` imports this module, and only
to compile; `solvers.kernels.lanes` says what each operation does. A processor with narrower registers uses several.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from creditpde._types import VECTOR_LENGTH

_REGISTER = ir.VectorType(ir.DoubleType(), VECTOR_LENGTH)
_FUSED = ("contract",)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("creditpde.vector")


_VECTOR = _Vector()
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _REGISTER))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _REGISTER.as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def load(_: Any, array: Any, at: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _VECTOR(array, types.intp), build


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, array: Any, at: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _VECTOR), build


@intrinsic  # type: ignore[untyped-decorator]
def add_multiple(_: Any, total: Any, vector: Any, factor: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        single = builder.insert_element(_REGISTER(ir.Undefined), arguments[2], cgutils.int32_t(0))
        spread = builder.shuffle_vector(single, single, ir.VectorType(cgutils.int32_t, VECTOR_LENGTH)(None))
        return builder.fadd(arguments[0], builder.fmul(arguments[1], spread, flags=_FUSED), flags=_FUSED)

    return _VECTOR(_VECTOR, _VECTOR, types.float64), build
