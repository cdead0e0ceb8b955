"""The compiler process of the mode `fast`.

numba translates a kernel and its helpers to LLVM code, which is then optimized as a whole. This
module patches numba's internals, so it is imported only in that process.
"""

import gc
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any

import numba
import numpy as np
from numba import types

from .cache import Entry
from .intrinsics import array_at
from .kernels import Kernel
from .parameters import Parameter
from .processors import llvm
from .sources import NUMBA_OPTIONS, Source, with_callees

_OPTIONS = NUMBA_OPTIONS | {"no_cfunc_wrapper": True, "no_cpython_wrapper": True, "_nrt": False}
# A kernel may call only these functions, because numba's own are not loaded where it runs.
_C_LIBRARY = {
    *("atan2", "ceil", "cos", "floor", "hypot", "sin", "sqrt"),
    *("memcpy", "memmove", "memset"),
}
_NEEDLESS_STEPS = (
    # These optimize each helper separately, and make machine code of it.
    "codegen.JITCodeLibrary._optimize_functions",
    "codegen.JITCodeLibrary._optimize_final_module",
    "codegen.JITCodeLibrary._finalize_specific",
    "codegen.JITCPUCodegen.set_env",
    # These handle what kernels do not have: memory to free, closures and array expressions.
    "postproc.PostProcessor._insert_var_dels",
    "untyped_passes.InlineClosureLikes.run_pass",
    "typed_passes.InlineOverloads.run_pass",
    "typed_passes.NopythonRewrites.run_pass",
)


def _dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    """Wrap a function in a numba dispatcher that sees only the types of its arguments.

    Otherwise numba would compile a helper again for each constant that a caller passes. LLVM still
    sees the constants of a helper that it inlines.
    """
    dispatcher = numba.njit(**options, **_OPTIONS)(with_callees(function, _callee))
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template_for(
        tuple(map(types.unliteral, arguments)), keywords
    )
    return dispatcher


@cache
def _callee(source: Source) -> Any:
    if source.generator:
        return numba.extending.intrinsic(source.generator)
    return _dispatcher(source.function, forceinline=source.inline)


def _unpacker(parameters: list[Parameter]) -> Any:
    """Make an intrinsic that reads the arguments as `Kernel.__call__` has packed them."""
    kinds = types.Tuple([parameter.numba_type() for parameter in parameters])

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        word = arguments[0].type

        def load(address: Any, offset: int) -> Any:
            place = builder.inttoptr(builder.add(address, word(offset)), word.as_pointer())
            return builder.load(place)

        values, at = [], 0
        for parameter, kind in zip(parameters, kinds, strict=True):
            words = [load(arguments[0], 8 * (at + k)) for k in range(len(parameter.packing))]
            at += len(words)
            if parameter.named_tuple:
                values.append(context.make_tuple(builder, kind, words))
            elif parameter.dimensions:
                # As in numpy's PyArray_DATA, the data pointer follows the Python object's header.
                data = builder.inttoptr(load(words[0], object.__basicsize__), word.as_pointer())
                values.append(array_at(context, builder, kind, data, words[1:]))
            elif parameter.dtype == np.float64:
                values.append(builder.bitcast(words[0], context.get_value_type(kind)))
            else:
                values.append(context.cast(builder, words[0], types.int64, kind))
        return context.make_tuple(builder, kinds, values)

    return numba.extending.intrinsic(lambda _, address: (kinds(types.int64), generate))


@cache
def _llvm_code(kernel: Kernel) -> str:
    body, unpack = _dispatcher(kernel.function, forceinline=True), _unpacker(kernel.parameters)

    def kernel_entry(address: int) -> float:
        return body(*unpack(address))

    def kernel_entry_without_result(address: int) -> float:
        body(*unpack(address))
        return 0.0

    returns = kernel.function.__annotations__.get("return", float) is not None
    entry = kernel_entry if returns else kernel_entry_without_result
    return numba.njit("f8(i8)", **_OPTIONS)(entry).inspect_llvm((types.int64,))


def machine_code(entry: Entry) -> bytes:
    """Compile a kernel to an object file that has one symbol and calls only the C library."""
    module = llvm().parse_assembly(_llvm_code(getattr(import_module(entry.module), entry.name)))
    for value in (*module.functions, *module.global_variables):
        if value.is_function and "kernel_entry" in value.name:
            value.name, value.linkage = entry.symbol, "external"
        elif not value.is_declaration and not value.name.startswith("llvm."):
            value.linkage = "internal"
    machine = entry.processor.machine()
    passes = llvm().create_pass_builder(machine, llvm().create_pipeline_tuning_options(3))
    passes.getModulePassManager().run(module, passes)
    called = {f.name for f in module.functions if f.is_declaration and f.name[:5] != "llvm."}
    if called - _C_LIBRARY:
        raise ValueError(f"it calls {', '.join(called - _C_LIBRARY)}")
    return machine.emit_object(module)


def _do_nothing(*_: object, **__: object) -> bool:
    return False


def _speed_up_numba() -> None:
    """Turn off the `_NEEDLESS_STEPS`, and cache the result type of each operation such as `a + b`.

    These take most of numba's time. If numba renames a step, compiling only gets slower.
    """
    for step in _NEEDLESS_STEPS:
        module, owner, method = step.split(".")
        with suppress(ImportError, AttributeError):
            setattr(getattr(import_module(f"numba.core.{module}"), owner), method, _do_nothing)
    resolve = types.Function.get_call_type

    @cache
    def cached_resolve(function: Any, context: Any, arguments: tuple[Any, ...]) -> Any:
        return resolve(function, context, arguments, {})

    types.Function.get_call_type = lambda function, context, arguments, keywords: (
        resolve(function, context, arguments, keywords)
        if keywords
        else cached_resolve(function, context, tuple(arguments))
    )


def serve() -> None:
    """Read each `Entry` from standard input, and write its machine code to standard output."""
    answers, sys.stdout = os.fdopen(os.dup(1), "wb"), sys.stderr
    gc.disable()  # The process is short-lived, and collecting among numba's many objects is slow.
    _speed_up_numba()
    with suppress(EOFError):
        while True:
            pickle.dump(machine_code(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()
