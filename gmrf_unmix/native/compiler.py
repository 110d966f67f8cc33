"""Turns a kernel into LLVM code through numba. Imported only when the cache has no copy."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import Any
from unittest.mock import patch

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.codegen import CPUCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, register_jitable
from numba.np import arrayobj

from gmrf_unmix.native.lowering import array_at

# Without numba's runtime or exceptions, the code needs nothing of numba once it is compiled.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_registered: set[Callable[..., Any]] = set()


def to_llvm(
    function: Callable[..., Any], arguments: Sequence[Any], helpers: Sequence[Callable[..., Any]], machine: Any
) -> tuple[Any, str]:
    """The LLVM module of `function` for arguments like these, and the name of its entry point.

    The entry point takes one table of 64-bit integers: for each array or number its address, then its shape.
    """
    for helper in {function, *helpers} - _registered:
        register_jitable(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(helper)
        _registered.add(helper)
    arguments_type = _type_of(tuple(arguments))

    @intrinsic
    def unpack(typing_context: Any, table: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            entries = (builder.load(cgutils.gep(builder, values[0], index)) for index in count())
            return _read(context, builder, arguments_type, entries)

        return arguments_type(table), emit

    def entry(table: Any) -> None:
        function(*unpack(table))

    with _our_settings():
        compiled = numba.cfunc(types.void(types.CPointer(types.int64)), **_OPTIONS)(entry)
        return _optimised(compiled.inspect_llvm(), compiled.native_name, machine), compiled.native_name


def _optimised(text: str, entry: str, machine: Any) -> Any:
    module = llvm.parse_assembly(text)
    for each in module.functions:
        if not each.is_declaration and each.name != entry:
            each.linkage = "internal"
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    builder.getModulePassManager().run(module, builder)
    return module


@contextmanager
def _our_settings() -> Iterator[None]:
    """They are the whole process's, so they are put back for the sake of a caller's own numba code."""
    with (
        global_compiler_lock,
        # People set NUMBA_DISABLE_JIT to debug that code. A kernel cannot run without compiling.
        patch.object(numba.config, "DISABLE_JIT", False),
        # numba would optimise each helper again in everything that calls it. Once, at the end, is enough.
        patch.object(CPUCodeLibrary, "_optimize_final_module", lambda library: None),
        patch.object(arrayobj, "fix_integer_index", _from_the_start),
    ):
        # Loops over a handful of components run at half speed, and take twice as long to compile, when unrolled.
        llvm.set_option("gmrf-unmix", "-unroll-runtime=false")
        try:
            yield
        finally:
            llvm.set_option("gmrf-unmix", "-unroll-runtime=true")


def _from_the_start(context: Any, builder: Any, index_type: Any, index: Any, length: Any) -> Any:
    """Testing whether an index is negative, to count it from the end, would cost a short loop a tenth of its time."""
    return context.cast(builder, index, index_type, types.intp)


def _type_of(value: Any) -> Any:
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_type_of(item) for item in value], type(value))
    array = np.asarray(value)
    element = numba.from_dtype(array.dtype)
    return types.Array(element, array.ndim, "C") if array.ndim else element


def _read(context: Any, builder: Any, value_type: Any, entries: Iterator[Any]) -> Any:
    if isinstance(value_type, types.BaseTuple):
        items = [_read(context, builder, item_type, entries) for item_type in value_type]
        return context.make_tuple(builder, value_type, items)
    address = builder.inttoptr(next(entries), cgutils.voidptr_t)
    if isinstance(value_type, types.Array):
        shape = [next(entries) for _ in range(value_type.ndim)]
        return array_at(context, builder, value_type, address, shape)
    pointer = builder.bitcast(address, context.get_data_type(value_type).as_pointer())
    return context.unpack_value(builder, value_type, pointer)
