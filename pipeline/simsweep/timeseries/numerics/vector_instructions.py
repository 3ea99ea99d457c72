"""Teach Numba the vectors of vectors.py: for each function, its result's type and its LLVM instructions.

Only jit.py imports this module, before it compiles. Each `_emit_NAME` writes the instructions for the
function `NAME` of vectors.py, whose body there says what it computes. A lane is one element of a vector.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model

from simsweep.core.private_names import NUMBA_CODE_HELPERS, NUMBA_CONTEXT, NUMBA_TYPING
from simsweep.timeseries.numerics import vectors

cgutils = NUMBA_CODE_HELPERS.require()
templates = NUMBA_TYPING.require()
AbstractTemplate: Any = templates.AbstractTemplate


class VectorType(types.Type):
    """Numba's type for a vector of ``lanes`` numbers."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    """Tells Numba to hold a `VectorType` as an LLVM vector, which lives in registers."""

    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


class CallSite:
    """One call as it is compiled: the types and values of its arguments, and the type of its result."""

    def __init__(
        self, context: Any, builder: ir.IRBuilder, signature: Any, values: Sequence[ir.Value]
    ) -> None:
        self.context, self.builder, self.values = NUMBA_CONTEXT.require(context), builder, values
        self._whole_context = context
        self.types: Sequence[Any] = signature.args
        self.result: Any = signature.return_type

    def vector(self, place: int, wanted: VectorType) -> ir.Value:
        """Return the argument at ``place`` as a vector of the wanted type. A number fills every lane."""
        value, given, build = self.values[place], self.types[place], self.builder
        if not isinstance(given, VectorType):
            number = self.context.cast(build, value, given, wanted.dtype)
            empty = ir.Constant(self.context.get_value_type(wanted), None)
            first = build.insert_element(empty, number, ir.IntType(32)(0))
            return build.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), wanted.lanes)(None))
        if given == wanted:
            return value
        reals = isinstance(given.dtype, types.Float), isinstance(wanted.dtype, types.Float)
        narrowing, widening = {
            (True, True): (build.fptrunc, build.fpext),
            (True, False): (build.fptosi, build.fptosi),
            (False, True): (build.sitofp, build.sitofp),
            (False, False): (build.trunc, build.sext),
        }[reals]
        instruction = narrowing if wanted.dtype.bitwidth < given.dtype.bitwidth else widening
        return instruction(value, self.context.get_value_type(wanted))

    def row(self) -> Any:
        """Return the first argument, an array, as Numba's structure with ``data`` and ``nitems``."""
        return self.context.make_array(self.types[0])(self._whole_context, self.builder, self.values[0])

    def index(self) -> ir.Value:
        """Return the second argument, a position in the row."""
        return self.context.cast(self.builder, self.values[1], self.types[1], types.intp)

    def address(self, vector: VectorType) -> ir.Value:
        """Return a pointer to the vector that starts at that position of the row."""
        element = self.builder.gep(self.row().data, [self.index()])
        return self.builder.bitcast(element, self.context.get_value_type(vector).as_pointer())

    def intrinsic(self, name: str, result: ir.Type, *values: ir.Value) -> ir.Value:
        """Call LLVM's own function of this name, for the type of the first argument."""
        vector = self.types[0]
        kind = ir.FunctionType(result, [value.type for value in values])
        name = f"llvm.{name}.v{vector.lanes}f{vector.dtype.bitwidth}"
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), values)


#: A function that writes the instructions for a call, and returns the call's value.
Emitter = Callable[[CallSite], ir.Value]


def _define(function: Callable[..., object], result: Callable[..., types.Type | None], emit: Emitter) -> None:
    """Make ``function`` callable in kernels, where ``emit`` writes its instructions.

    ``result`` maps the types of the arguments to the type of the result, or to None if they do not suit.
    """

    class TypingRule(AbstractTemplate):
        key, prefer_literal = function, True

        def generic(self, arguments: Sequence[types.Type], keywords: object) -> Any:
            found = result(*arguments)
            return None if found is None else found(*arguments)

    templates.infer_global(function, types.Function(TypingRule))
    if function.__module__ == vectors.__name__:
        patterns: list[tuple[object, ...]] = [(types.VarArg(types.Any),)]
    else:  # an operator, which must keep its meaning for other types
        patterns = [
            (VectorType,),
            (VectorType, VectorType),
            (VectorType, types.Number),
            (types.Number, VectorType),
        ]
    for pattern in patterns:
        lower_builtin(function, *pattern)(lambda *compiling: emit(CallSite(*compiling)))


def _common_vector_type(*arguments: types.Type) -> VectorType | None:
    """Return the type that all the vectors among the arguments share, or None."""
    found = {argument for argument in arguments if isinstance(argument, VectorType)}
    return found.pop() if len(found) == 1 else None


def _row_vector_type(row: types.Type, *others: types.Type) -> VectorType | None:
    """Return the type of a vector taken from a contiguous row. The last argument gives its lanes."""
    lanes = others[-1]
    if (
        isinstance(row, types.Array)
        and (row.ndim, row.layout) == (1, "C")
        and isinstance(lanes, types.Literal)
    ):
        return VectorType(row.dtype, lanes.literal_value)
    return None


def _emit_load(call: CallSite) -> ir.Value:
    return call.builder.load(call.address(call.result), align=1)


def _emit_load_padded(call: CallSite) -> ir.Value:
    build, kind, data = call.builder, call.context.get_value_type(call.result), call.row().data
    left, loaded = build.sub(call.row().nitems, call.index()), cgutils.alloca_once(build, kind)
    is_short = build.icmp_signed("<", left, left.type(kind.count))
    with build.if_else(is_short, likely=False) as (short, whole):
        with whole:
            build.store(_emit_load(call), loaded)
        with short:
            build.store(kind(None), loaded)
            with cgutils.for_range(build, left) as loop:
                value = build.load(build.gep(data, [build.add(call.index(), loop.index)]))
                build.store(build.insert_element(build.load(loaded), value, loop.index), loaded)
    return build.load(loaded)


def _emit_store(call: CallSite) -> ir.Value:
    stored = VectorType(call.types[0].dtype, call.types[2].lanes)
    call.builder.store(call.vector(2, stored), call.address(stored), align=1)
    return call.context.get_dummy_value()


def _emit_where(call: CallSite) -> ir.Value:
    return call.builder.select(call.values[0], call.vector(1, call.result), call.vector(2, call.result))


def _emit_total(call: CallSite) -> ir.Value:
    element = call.values[0].type.element
    summed = call.intrinsic("vector.reduce.fadd", element, element(0), call.values[0])
    return call.context.cast(call.builder, summed, call.types[0].dtype, types.float64)


def _emit_is_single(call: CallSite) -> ir.Value:
    return cgutils.true_bit if call.types[0].dtype == types.float32 else cgutils.false_bit


def _emit_lane_bits(call: CallSite) -> ir.Value:
    bits = call.builder.bitcast(call.values[0], ir.IntType(call.types[0].lanes))
    return call.builder.zext(bits, ir.IntType(64))


def _emit_power_of_two(call: CallSite) -> ir.Value:
    """Build 2^k from its bits.

    Adding 2^digits + bias to k leaves the biased exponent in the low bits, and a shift puts it in its place.
    """
    build, reals, width = call.builder, call.values[0].type, call.result.dtype.bitwidth
    digits, bias = (23, 127) if width == 32 else (52, 1023)
    integers = ir.VectorType(ir.IntType(width), reals.count)
    bits = build.bitcast(build.fadd(call.values[0], reals([2.0**digits + bias] * reals.count)), integers)
    return build.bitcast(build.shl(bits, integers([digits] * reals.count)), reals)


def _arithmetic_emitter(on_reals: str, on_integers: str) -> Emitter:
    def emit(call: CallSite) -> ir.Value:
        name = on_reals if isinstance(call.result.dtype, types.Float) else on_integers
        return getattr(call.builder, name)(call.vector(0, call.result), call.vector(1, call.result))

    return emit


def _comparison_emitter(symbol: str) -> Emitter:
    def emit(call: CallSite) -> ir.Value:
        vector, build = _common_vector_type(*call.types), call.builder
        assert vector
        compare = build.fcmp_ordered if isinstance(vector.dtype, types.Float) else build.icmp_signed
        return compare(symbol, call.vector(0, vector), call.vector(1, vector))

    return emit


def _intrinsic_emitter(name: str) -> Emitter:
    return lambda call: call.intrinsic(name, call.values[0].type, call.values[0])


def _condition_type(*arguments: types.Type) -> VectorType | None:
    """Return the type of a comparison's result: one boolean for each lane."""
    vector = _common_vector_type(*arguments)
    return None if vector is None else VectorType(types.boolean, vector.lanes)


_define(vectors.load, _row_vector_type, _emit_load)
_define(vectors.load_padded, _row_vector_type, _emit_load_padded)
_define(vectors.store, lambda row, first, vector: types.none, _emit_store)
_define(vectors.zeros, _row_vector_type, lambda call: call.context.get_value_type(call.result)(None))
_define(
    vectors.register_lanes,
    lambda row: types.IntegerLiteral(256 // row.dtype.bitwidth),
    lambda call: call.context.get_constant(types.intp, call.result.literal_value),
)
_define(
    vectors.convert, lambda x, to: VectorType(to.dtype, x.lanes), lambda call: call.vector(0, call.result)
)
_define(vectors.where, lambda condition, yes, no: _common_vector_type(yes, no), _emit_where)
_define(vectors.total, lambda vector: types.float64, _emit_total)
_define(vectors.is_single, lambda vector: types.boolean, _emit_is_single)
_define(vectors.lane_bits, lambda condition: types.int64, _emit_lane_bits)
_define(
    vectors.lowest_bit, lambda bits: bits, lambda call: call.builder.cttz(call.values[0], cgutils.true_bit)
)
_define(vectors.power_of_two, _common_vector_type, _emit_power_of_two)
_define(vectors.rint, _common_vector_type, _intrinsic_emitter("rint"))
_define(vectors.sqrt, _common_vector_type, _intrinsic_emitter("sqrt"))
for _operators, _emit in {
    (operator.add, operator.iadd): _arithmetic_emitter("fadd", "add"),
    (operator.sub, operator.isub): _arithmetic_emitter("fsub", "sub"),
    (operator.mul, operator.imul): _arithmetic_emitter("fmul", "mul"),
    (operator.truediv, operator.itruediv): _arithmetic_emitter("fdiv", "sdiv"),
    (operator.and_, operator.iand): _arithmetic_emitter("and_", "and_"),
}.items():
    for _operator in _operators:
        _define(_operator, _common_vector_type, _emit)
for _comparing, _symbol in {operator.lt: "<", operator.gt: ">", operator.eq: "=="}.items():
    _define(_comparing, _condition_type, _comparison_emitter(_symbol))
