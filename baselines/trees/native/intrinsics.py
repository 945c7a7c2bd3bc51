"""What lowered programs call: single machine operations that Numba has no spelling for, and two loops."""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from baselines.trees.native.compiler import inner
from gss.compiler import threefry as plain

intrinsic: Any = extending.intrinsic  # callers leave out the first argument, which Numba's annotations do not know


@intrinsic
def select(typing: Any, condition: Any, x: Any, y: Any) -> Any:
    """x if condition else y, without the basic blocks that make long functions slow to compile."""
    kind = typing.unify_types(x, y)
    return kind(types.boolean, kind, kind), lambda context, builder, signature, args: builder.select(*args)


@intrinsic
def quotient(typing: Any, x: Any, y: Any) -> Any:
    """Integer division towards zero."""
    instruction = "sdiv" if x.signed else "udiv"
    return x(x, x), lambda context, builder, signature, args: getattr(builder, instruction)(*args)


@intrinsic
def bitcast(typing: Any, x: Any, kind: Any) -> Any:
    """The number of NumPy's type `kind` that has the bits of x."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(kind.instance_type))

    return kind.instance_type(x, kind), generate


@intrinsic
def on_stack(typing: Any, count: Any, like: Any) -> Any:
    """A pointer to room for a constant `count` of numbers `like` one, which lasts as long as the calling function."""
    if not isinstance(count, types.IntegerLiteral):
        return None  # Numba then asks again, with the constant

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_value_type(like), size=count.literal_value)

    return types.CPointer(like)(count, like), generate


@inner
def product(matrix: Any, vector: Any, result: Any, rows: int, columns: int) -> None:
    """`matrix` holds a column after another. Adding up multiples of those vectorises without reordering a sum."""
    for i in range(rows):
        result[i] = 0.0
    for j in range(columns):
        column, factor = matrix[j * rows : (j + 1) * rows], vector[j]
        for i in range(rows):
            result[i] += column[i] * factor


threefry = inner(plain.threefry)


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the void C function at `address` on a tuple of arguments. An array is passed as a pointer to its data."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = []
        for i, kind in enumerate(arguments):
            value = builder.extract_value(args[1], i)
            is_array = isinstance(kind, types.Array)
            values.append(context.make_array(kind)(context, builder, value).data if is_array else value)
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), values)
        return context.get_dummy_value()

    return types.void(types.intp, arguments), generate
