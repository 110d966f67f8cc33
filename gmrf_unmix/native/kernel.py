"""The `@kernel` decorator: a Python loop that runs as machine code, without holding the GIL.

numba compiles each kernel once, and later runs link the saved code directly. Importing numba to read its
own cache would take longer than unmixing an ordinary image.
"""

import ctypes
import functools
import importlib
import logging
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from gmrf_unmix.errors import UnmixError
from gmrf_unmix.model.arrays import Array
from gmrf_unmix.native import cache

Arguments = ParamSpec("Arguments")
Function = TypeVar("Function", bound=Callable[..., Any])

_helpers: list[Callable[..., Any]] = []
_llvm_lock = threading.Lock()
_ENTRY = "entry"


def inlined(function: Function) -> Function:
    """Mark a function that kernels call."""
    _helpers.append(function)
    return function


def kernel(function: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Compile `function` for each kind of arguments that it meets.

    It takes numbers, C-ordered arrays and named tuples of them, by position. It cannot allocate, raise or
    return, and indices are not checked and may not be negative: its caller sees to the shapes.
    """
    entries: dict[str, Callable[[int], None]] = {}

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **_: Arguments.kwargs) -> None:
        arrays = list(_flatten(arguments))
        signature = " ".join(f"{array.dtype.str}:{array.ndim}" for array in arrays)
        if signature not in entries:
            with _llvm_lock:
                _require("llvmlite.binding")
                if signature not in entries:
                    name = f"{function.__module__}.{function.__name__} {signature}"
                    entries[signature] = _link(_machine_code(name, function, arguments))
        table = np.array([entry for array in arrays for entry in (array.ctypes.data, *array.shape)], np.int64)
        entries[signature](table.ctypes.data)

    return call


def _require(module: str) -> None:
    """Both libraries load machine code of their own, which a broken install or a tight memory limit prevents."""
    try:
        importlib.import_module(module)
    except (ImportError, OSError) as error:
        package, cause = module.partition(".")[0], " ".join(str(error.__context__ or error).split())
        raise UnmixError(
            f"the library {package} cannot be loaded ({cause:.200}). Raise any limit on memory (ulimit -v), "
            f"or install {package} again."
        ) from error


def _flatten(values: Sequence[Any]) -> Iterator[Array]:
    for value in values:
        if isinstance(value, tuple):
            yield from _flatten(value)
            continue
        array = np.asarray(value)
        if not array.flags.c_contiguous:
            raise TypeError("a kernel's arrays must be contiguous and in C order")
        yield array


@functools.cache
def _processor() -> tuple[str, str, str]:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if name := os.environ.get("NUMBA_CPU_NAME"):  # numba's own way to compile for other computers too
        return llvm.get_process_triple(), name, os.environ.get("NUMBA_CPU_FEATURES", "")
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _target_machine() -> Any:
    import llvmlite.binding as llvm

    triple, cpu, features = _processor()
    return llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=3, jit=True)


def cache_key(name: str, sources: Iterable[str]) -> str:
    """For what is compiled from these files, on this processor."""
    _require("llvmlite.binding")
    import llvmlite

    return cache.key(sources, name, llvmlite.__version__, *_processor())


def _machine_code(name: str, function: Callable[..., None], arguments: Sequence[Any]) -> bytes:
    sources = {each.__code__.co_filename for each in (function, *_used_helpers(function))}
    key = cache_key(name, sources)
    code = cache.load(key)
    if code is None:
        _announce_compiling()
        _require("numba")
        from gmrf_unmix.native.compiler import to_llvm

        machine = _target_machine()
        module, entry = to_llvm(function, arguments, _helpers, machine)
        module.get_function(entry).name = _ENTRY
        code = bytes(machine.emit_object(module))
        # Code that calls back into numba would crash a later run, which does not load it.
        if all(each.name.startswith("llvm.") for each in module.functions if each.is_declaration):
            cache.save(key, code)
    return code


def _used_helpers(function: Callable[..., Any]) -> Iterator[Callable[..., Any]]:
    for name in function.__code__.co_names:
        for helper in _helpers:
            if function.__globals__.get(name) is helper:
                yield helper
                yield from _used_helpers(helper)


@functools.cache
def _announce_compiling() -> None:
    logging.getLogger("gmrf_unmix").info("Compiling what these options need. It takes a few seconds.")


def _link(code: bytes) -> Callable[[int], None]:
    import llvmlite.binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    entry = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address(_ENTRY))
    engine.detach()  # the code has to outlive every thread that may still be running it
    return entry
