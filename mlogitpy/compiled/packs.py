"""A pack: the values of one quantity at `WIDTH` draws, held in vector registers.

LLVM CODE: this file uses numba's internals, and is the first to break on a new version of it.

Compiled loops do arithmetic on packs as on numbers, so they have no loop over draws and their
sums stay in registers. This file teaches numba the type; each function is a few instructions.
Wherever a pack is expected, a number stands for that number at every draw.
"""

import math
import operator
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from mlogitpy.compiled.compiling import cannot_compile, intrinsic

try:
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils, config
    from numba.core.codegen import get_host_cpu_features
    from numba.extending import lower_builtin, models, register_model, type_callable
except ImportError as error:
    raise cannot_compile(error) from error

# The features for which numba compiles, and under which it files the compiled code.
_ASKED = getattr(config, "CPU_FEATURES", None)
_FEATURES = get_host_cpu_features() if _ASKED is None else _ASKED
#: Four registers' worth: enough to hide the latency of a sum, and few enough not to spill.
WIDTH = 32 if "+avx512f" in _FEATURES else 16
LANES = WIDTH // 4
_SCRATCH_CELLS = 1 << 17
_local = threading.local()

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)


class _Pack(types.Type):
    pass


class _Packs(types.Type):
    pass


_pack, _packs = _Pack("Pack"), _Packs("Packs")
register_model(_Pack)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
register_model(_Packs)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS.as_pointer())
)


def aligned(*shape: int) -> np.ndarray:
    """An uninitialised array that starts on a cache line, so that no load straddles two."""
    size = int(math.prod(shape))
    spare = np.empty(size + 8)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + size].reshape(shape)


def scratch(*shape: int) -> np.ndarray:
    """`aligned`, in memory that this thread's next call takes again.

    Dask's workers give every large array back to the system, and would spend much of a
    simulation on getting it anew.
    """
    size = int(math.prod(shape))
    if size > _SCRATCH_CELLS:
        return aligned(*shape)
    if not hasattr(_local, "room"):
        _local.room = aligned(_SCRATCH_CELLS)
    return np.asarray(_local.room[:size].reshape(shape))


def _lanes(builder: Any, value: Any, positions: Any) -> Any:
    order = ir.Constant(ir.VectorType(ir.IntType(32), len(positions)), list(positions))
    return builder.shuffle_vector(value, value, order)


def _widened(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """The arguments as packs."""
    widened = []
    for kind, value in zip(signature.args, args):
        if kind != _pack:
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0))
            value = _lanes(builder, first, [0] * WIDTH)
        widened.append(value)
    return widened


def _on_packs(build: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return build(builder, *_widened(context, builder, signature, args))

    return lower


def _arithmetic(function: Any, instruction: str) -> None:
    def build(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b, flags=["contract"])

    type_callable(function)(lambda context: lambda a, b: _pack if _pack in (a, b) else None)
    for pair in [(_Pack, _Pack), (_Pack, types.Number), (types.Number, _Pack)]:
        lower_builtin(function, *pair)(_on_packs(build))


for _name, _instruction in dict(add="fadd", sub="fsub", mul="fmul", truediv="fdiv").items():
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)

type_callable(operator.neg)(lambda context: lambda a: _pack if a == _pack else None)
lower_builtin(operator.neg, _Pack)(_on_packs(lambda builder, a: builder.fneg(a)))


@intrinsic
def packs(context: Any, array: Any, first: Any) -> Any:
    """A C-contiguous float64 array, from its pack `first` on, to be indexed by pack.

    It is a bare pointer, so the array must be an argument of the kernel, which keeps it alive.
    """
    if array.dtype != types.float64 or array.layout != "C":
        return None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        # Loops over packs are short and wide already: unrolling them would only slow them.
        builder.function.attributes.add("optsize")
        return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [args[1]])

    return _packs(array, types.intp), lower


@type_callable(operator.getitem)
def _type_get(context: Any) -> Any:
    return lambda row, at: _pack if row == _packs else None


@type_callable(operator.setitem)
def _type_set(context: Any) -> Any:
    return lambda row, at, value: types.none if row == _packs and value == _pack else None


@lower_builtin(operator.getitem, _Packs, types.Integer)
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(builder.gep(args[0], [args[1]]), align=8)


@lower_builtin(operator.setitem, _Packs, types.Integer, _Pack)
def _set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], builder.gep(args[0], [args[1]]), align=8)
    return context.get_dummy_value()


@intrinsic
def full(context: Any, value: Any) -> Any:
    """The same number at every draw."""
    return _pack(value), _on_packs(lambda builder, value: value)


@intrinsic
def counting(context: Any) -> Any:
    """0, 1, ..., WIDTH - 1."""
    return _pack(), _on_packs(lambda builder: _FLOATS([float(n) for n in range(WIDTH)]))


@intrinsic
def if_less(context: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` at the draws where a < b, and `otherwise` at the rest."""

    def build(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _pack(a, b, then, otherwise), _on_packs(build)


@intrinsic
def any_less(context: Any, a: Any, b: Any) -> Any:
    """Whether a < b at any draw."""

    def build(builder: Any, a: Any, b: Any) -> Any:
        flags = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", flags, ir.IntType(WIDTH)(0))

    return types.boolean(a, b), _on_packs(build)


def _folded(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while (half := value.type.count // 2) > 0:
        low, high = range(half), range(half, 2 * half)
        value = combine(_lanes(builder, value, low), _lanes(builder, value, high))
    return builder.extract_element(value, ir.IntType(32)(0))


def _register(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """A pointer to row `args[1]` of the array `args[0]`, whose rows hold `LANES` numbers."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    kind = ir.VectorType(ir.DoubleType(), LANES)
    return builder.gep(builder.bitcast(data, kind.as_pointer()), [args[1]])


@intrinsic
def accumulate(context: Any, sums: Any, row: Any, a: Any, b: Any) -> Any:
    """Add a x b at every draw to a row of `sums`, a C-contiguous array with `LANES` columns.

    Adding across a register is slow, so that is left to `take_total`, once all packs are in.
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _register(context, builder, signature, args)
        value = builder.load(place, align=8)
        for start in range(0, WIDTH, LANES):
            one, two = (_lanes(builder, pack, range(start, start + LANES)) for pack in args[2:])
            product = builder.fmul(one, two, flags=["contract"])
            value = builder.fadd(value, product, flags=["contract"])
        builder.store(value, place, align=8)
        return context.get_dummy_value()

    return types.none(sums, types.intp, _pack, _pack), lower


@intrinsic
def take_total(context: Any, sums: Any, row: Any) -> Any:
    """The total of a row of `sums`, which is reset to zero."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = _register(context, builder, signature, args)
        value = builder.load(place, align=8)
        builder.store(value.type(None), place, align=8)
        return _folded(builder, value, builder.fadd)

    return types.float64(sums, types.intp), lower


@intrinsic
def total(context: Any, value: Any) -> Any:
    """The sum over the draws."""

    def build(builder: Any, value: Any) -> Any:
        return _folded(builder, value, lambda a, b: builder.fadd(a, b, flags=["contract"]))

    return types.float64(value), _on_packs(build)


@intrinsic
def largest(context: Any, value: Any) -> Any:
    """The maximum over the draws."""

    def build(builder: Any, value: Any) -> Any:
        return _folded(
            builder, value, lambda a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a)
        )

    return types.float64(value), _on_packs(build)


@intrinsic
def sqrt(context: Any, value: Any) -> Any:
    """The square root."""

    def build(builder: Any, value: Any) -> Any:
        kind, name = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.sqrt.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])

    return _pack(value), _on_packs(build)


@intrinsic
def polynomial(context: Any, x: Any, coefficients: Any) -> Any:
    """Horner's rule on a tuple of coefficients, the highest power's first."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = cgutils.unpack_tuple(builder, args[1])
        value, *rest = _widened(context, builder, _pack(*signature.args[1]), numbers)
        for coefficient in rest:
            product = builder.fmul(value, args[0], flags=["contract"])
            value = builder.fadd(product, coefficient, flags=["contract"])
        return value

    return _pack(x, coefficients), lower


@intrinsic
def shift_bits(context: Any, value: Any, left: Any) -> Any:
    """Each number with its 64 bits moved `left` places, or to the right if that is negative."""
    if not isinstance(left, types.IntegerLiteral):
        return None
    places = left.literal_value

    def build(builder: Any, value: Any, _: Any) -> Any:
        shift = builder.shl if places > 0 else builder.lshr
        moved = shift(builder.bitcast(value, _INTEGERS), _INTEGERS([abs(places)] * WIDTH))
        return builder.bitcast(moved, _FLOATS)

    return _pack(value, left), _on_packs(build)


@intrinsic
def or_bits(context: Any, a: Any, b: Any) -> Any:
    """The numbers whose bits are set in either a or b."""

    def build(builder: Any, a: Any, b: Any) -> Any:
        either = builder.or_(builder.bitcast(a, _INTEGERS), builder.bitcast(b, _INTEGERS))
        return builder.bitcast(either, _FLOATS)

    return _pack(a, b), _on_packs(build)
