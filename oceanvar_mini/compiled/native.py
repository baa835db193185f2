"""From a kernel's Python to code that stands alone. Only a run that compiles imports this."""

import ctypes
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.np.arrayobj import populate_array

from oceanvar_mini.compiled import intrinsics
from oceanvar_mini.compiled.compiling import HELPERS

_OPTIONS: Any = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_NUMBERS = {bool: types.boolean, int: types.int64, float: types.float64, None: types.none}
_WORD = ir.IntType(64)
_DATA, _SHAPE, _STRIDES = (object.__basicsize__ // 8 + word for word in (0, 2, 3))
"""The words of an array's object that hold these pointers, as NumPy's C interface has them."""


def translate(function: Callable[..., Any], kinds: tuple, name: str) -> llvm.ModuleRef:
    """The kernel, as a function of this name that takes the address of its packed arguments."""
    disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False  # type: ignore[attr-defined]
    try:
        intrinsics.register()
        while HELPERS:
            extending.register_jitable(**_OPTIONS)(HELPERS.pop())
        jit: Any = numba.njit  # Its annotations leave out some options.
        body = jit(no_cpython_wrapper=True, **_OPTIONS)(function)
        unpack = _unpacker(_numba_type(kinds))

        @jit((types.int64,), no_cpython_wrapper=True, **_OPTIONS)
        def entry(address: int) -> Any:
            return body(*unpack(address))
    finally:
        numba.config.DISABLE_JIT = disabled  # type: ignore[attr-defined]
    (signature,) = entry.signatures
    module = llvm.parse_assembly(entry.inspect_llvm(signature))
    module.get_function(entry.overloads[signature].fndesc.mangled_name).name = name
    for defined in (*module.functions, *module.global_variables):
        if not defined.is_declaration and defined.name != name:
            defined.linkage = "internal"  # Another kernel's helper may have the same name.
    _check_self_contained(module, function.__name__)
    return module


def _check_self_contained(module: llvm.ModuleRef, kernel: str) -> None:
    """Loading would end the process at a name that the C library does not have."""
    library = ctypes.CDLL(None)
    for called in module.functions:
        outside = called.is_declaration and not called.name.startswith("llvm.")
        if outside and not hasattr(library, called.name):
            raise RuntimeError(f"the kernel {kernel} needs {called.name}, which only numba has")


def _numba_type(kind: Any) -> Any:
    if not isinstance(kind, tuple):
        return _NUMBERS[kind]
    container, *parts = kind
    if container is np.ndarray:
        dtype, dimensions, contiguous = parts
        return types.Array(numba.from_dtype(dtype), dimensions, "C" if contiguous else "A")
    return types.BaseTuple.from_types([_numba_type(part) for part in parts], container)


def _unpacker(wanted: Any) -> Any:
    @extending.intrinsic
    def unpack(_: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            words = (_word(builder, values[0], place) for place in count())
            return _value(context, builder, wanted, words)

        return wanted(address), emit

    return unpack


def _word(builder: Any, address: Any, place: int) -> Any:
    words = builder.inttoptr(address, _WORD.as_pointer())
    return builder.load(builder.gep(words, [_WORD(place)]))


def _value(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        parts = [_value(context, builder, part, words) for part in kind.types]  # type: ignore[attr-defined]
        return context.make_tuple(builder, kind, parts)
    if kind == types.none:
        return context.get_dummy_value()
    word = next(words)
    if kind == types.float64:
        return builder.bitcast(word, ir.DoubleType())
    if not isinstance(kind, types.Array):
        return context.cast(builder, word, types.int64, kind)
    array = context.make_array(kind)(context, builder)
    shape, strides = (
        [_word(builder, _word(builder, word, place), axis) for axis in range(kind.ndim)]
        for place in (_SHAPE, _STRIDES)
    )
    data = builder.inttoptr(_word(builder, word, _DATA), array.data.type)
    size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    populate_array(array, data, shape, strides, size, meminfo=None)
    return array._getvalue()
