"""A SIMD number for Numba: ``LANES`` doubles, one for each orbit that is being integrated.

Left to itself the compiler keeps the running sum of a convolution in memory. With this type it stays
in registers, and the recurrences read as if they were scalar. LLVM maps it to whatever the CPU has.
"""

import hashlib
import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

intrinsic: Any = numba.extending.intrinsic  # callers omit an intrinsic's first argument, which mypy cannot know
njit: Any = numba.njit  # its declared options leave out _nrt, which turns reference counting off

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
#: A digest of every file in this folder, since a compiled function holds code from several of them.
_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()


def inner(function: Callable) -> Any:
    """Compile a function that only other compiled functions call. It may not allocate."""
    return njit(
        function, error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True
    )


def kernel(function: Callable) -> Any:
    """Compile an entry point, and keep it on disk if there is anywhere to write.

    Numba's cache watches only the function's own file, so the name carries a digest of all the kernels.
    """
    function.__qualname__ += "_" + _DIGEST[:12]
    options = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        return njit(function, cache=True, **options)
    except RuntimeError:  # Numba found no folder for its cache, so each process compiles for itself
        return njit(function, **options)


def workspace(rows: int) -> np.ndarray:
    """Zeroed rows of ``LANES`` doubles, aligned to cache lines."""
    raw = np.zeros(rows * LANES + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + rows * LANES].reshape(rows, LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"lanes{LANES}")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front: Any) -> None:
        super().__init__(manager, front, _VECTOR)


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """``array[row]``."""
    return _lanes(array, types.intp), lambda c, b, s, a: b.load(_row(c, b, s, a), align=8)


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """``array[row] = value``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), generate


def _widen(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _emit(instruction: Callable, *kinds: Any) -> Any:
    """The signature and code of an instruction on lanes; scalar operands fill every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [_widen(context, builder, k, a) for k, a in zip(signature.args, arguments, strict=True)]
        return instruction(builder, *operands)

    return _lanes(*kinds), generate


def _llvm(name: str) -> Callable:
    def call(builder: Any, *operands: Any) -> Any:
        shape = ir.FunctionType(_VECTOR, [_VECTOR] * len(operands))
        function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, operands)

    return call


splat = intrinsic(lambda _, a: _emit(lambda builder, x: x, a))
size = intrinsic(lambda _, a: _emit(_llvm("fabs"), a))
root = intrinsic(lambda _, a: _emit(_llvm("sqrt"), a))
fma = intrinsic(lambda _, a, b, c: _emit(_llvm("fmuladd"), a, b, c))


def _define(symbol: Callable, instruction: Callable) -> None:
    apply = intrinsic(lambda _, a, b: _emit(instruction, a, b))
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if _lanes in (a, b) else None)


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
